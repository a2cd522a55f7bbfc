//! Switches a call to a hook off and on again, in the program's code.
//!
//! On x86-64, `call rel32` and `test eax, imm32` differ in their first byte only, and the flags are
//! dead after a call. One byte can be changed safely under running threads. Elsewhere, or where
//! code cannot be made writable, the call stays and returns at once.
#![allow(unsafe_code)]

use std::ffi::{CStr, c_int, c_void};
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU8, Ordering};

use crate::set::PAGE;
use crate::tool;

const CALL: u8 = 0xe8;
const TEST: u8 = 0xa9;
const CALL_LENGTH: usize = 5;

#[derive(Default)]
struct Program {
    base: usize,
    code: Range<usize>,
}

static PROGRAM: LazyLock<Program> = LazyLock::new(|| {
    let mut program = Program::default();
    // SAFETY: `find_program` takes the pointer for a `Program`, which outlives the call.
    unsafe { libc::dl_iterate_phdr(Some(find_program), (&raw mut program).cast()) };
    program
});

static IS_WRITABLE: LazyLock<bool> = LazyLock::new(|| {
    let Range { start, end } = PROGRAM.code;
    let (start, all) = (start - start % PAGE, libc::PROT_READ | libc::PROT_WRITE | libc::PROT_EXEC);
    // SAFETY: the range is the program's code segment, and it only gains a permission.
    cfg!(target_arch = "x86_64")
        && unsafe { libc::mprotect(start as *mut c_void, end - start, all) } == 0
});

unsafe extern "C" fn find_program(
    info: *mut libc::dl_phdr_info,
    _: usize,
    found: *mut c_void,
) -> c_int {
    // SAFETY: the loader passes a valid description, and `found` is the caller's `Program`.
    let (info, name, segments, found) = unsafe {
        let info = &*info;
        let segments = std::slice::from_raw_parts(info.dlpi_phdr, info.dlpi_phnum.into());
        (info, CStr::from_ptr(info.dlpi_name), segments, &mut *found.cast::<Program>())
    };
    let code =
        segments.iter().find(|it| it.p_type == libc::PT_LOAD && it.p_flags & libc::PF_X != 0);
    if let Some(code) = code.filter(|_| name.to_bytes() == tool().program.as_os_str().as_bytes()) {
        let start = (info.dlpi_addr + code.p_vaddr) as usize;
        *found =
            Program { base: info.dlpi_addr as usize, code: start..start + code.p_memsz as usize };
    }
    0
}

/// `None` for an address outside the program's code.
pub(crate) fn offset_in_program(pc: usize) -> Option<usize> {
    PROGRAM.code.contains(&pc).then(|| pc - PROGRAM.base)
}

fn replace(return_address: usize, old: u8, new: u8) -> bool {
    let call = return_address.wrapping_sub(CALL_LENGTH);
    if !PROGRAM.code.contains(&call) || !*IS_WRITABLE {
        return false;
    }
    // SAFETY: the byte is in the program's code, which is mapped for good and now writable.
    let opcode = unsafe { AtomicU8::from_ptr(call as *mut u8) };
    opcode.compare_exchange(old, new, Ordering::SeqCst, Ordering::SeqCst).is_ok()
}

/// `return_address` must be that of a call to a hook that only records. Gives whether it was on.
pub(crate) fn switch_off(return_address: usize) -> bool {
    replace(return_address, CALL, TEST)
}

pub(crate) fn switch_on(return_address: usize) {
    replace(return_address, TEST, CALL);
}
