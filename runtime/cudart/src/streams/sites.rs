//! Where in the program's source a call of the runtime, or an access, is made.

#![allow(unsafe_code)]

use std::ffi::{CStr, OsStr, c_void};
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;

use ldls_evidence::{Location, Place};
use rustc_hash::FxHashMap;

use crate::Event;

const MOST_FRAMES: usize = 48;

pub(crate) struct Site {
    pub number: u32,
    pub location: Location,
}

pub(crate) struct Sites {
    emit: fn(Event),
    /// The program's debugging information, and the address that it is loaded at.
    program: Option<(addr2line::Loader, usize)>,
    by_stack: FxHashMap<Vec<usize>, Arc<Site>>,
    by_instruction: FxHashMap<usize, Arc<Site>>,
}

fn library_of(address: usize) -> Option<libc::Dl_info> {
    // SAFETY: all zeros is a valid `Dl_info`, and `dladdr` only compares the address.
    unsafe {
        let mut library = std::mem::zeroed();
        (libc::dladdr(address as *const c_void, &mut library) != 0).then_some(library)
    }
}

impl Sites {
    pub fn new(emit: fn(Event)) -> Self {
        Self {
            emit,
            program: None,
            by_stack: Default::default(),
            by_instruction: Default::default(),
        }
    }

    pub fn find_program(&mut self, address_in_it: usize) {
        self.program = self.program.take().or_else(|| {
            let library = library_of(address_in_it)?;
            // SAFETY: the dynamic linker keeps the name while the library is loaded.
            let path = OsStr::from_bytes(unsafe { CStr::from_ptr(library.dli_fname) }.to_bytes());
            Some((addr2line::Loader::new(path).ok()?, library.dli_fbase as usize))
        });
    }

    /// The calls that led to this one.
    pub fn here(&mut self) -> Arc<Site> {
        let mut frames = [0usize; MOST_FRAMES];
        // SAFETY: it writes at most as many pointers as it is told.
        let count = unsafe { libc::backtrace(frames.as_mut_ptr().cast(), MOST_FRAMES as i32) };
        let frames = &frames[..count as usize];
        if let Some(site) = self.by_stack.get(frames) {
            return site.clone();
        }
        let location = Location(frames.iter().flat_map(|&it| self.places(it)).collect());
        (self.emit)(Event::Reached(location.clone()));
        let site = Arc::new(Site { number: self.by_stack.len() as u32, location });
        self.by_stack.entry(frames.into()).or_insert(site).clone()
    }

    /// As [`Self::here`] was when the instruction first ran, which costs far less.
    pub fn of_instruction(&mut self, address: usize) -> Arc<Site> {
        if let Some(site) = self.by_instruction.get(&address) {
            return site.clone();
        }
        let site = self.here();
        self.by_instruction.entry(address).or_insert(site).clone()
    }

    fn places(&self, return_address: usize) -> Vec<Place> {
        let mut places = Vec::new();
        let base = library_of(return_address).map(|it| it.dli_fbase as usize);
        if let Some((program, base)) = self.program.as_ref().filter(|it| Some(it.1) == base)
            && let Ok(mut frames) = program.find_frames((return_address - base - 1) as u64)
        {
            while let Ok(Some(frame)) = frames.next() {
                let at = frame.location.and_then(|it| it.file.zip(it.line));
                places.extend(at.map(|(file, line)| Place { file: file.into(), line, column: 0 }));
            }
        }
        places
    }
}
