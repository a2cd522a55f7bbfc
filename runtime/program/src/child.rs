//! The process that runs the user's program. It is ldls itself, whose executable exports the
//! hooks, so there is nothing else to install.
#![allow(unsafe_code)]

use std::ffi::{CStr, CString, c_char, c_int};
use std::fs::File;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::process::ExitCode;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicI32, Ordering};
use std::time::Duration;

use crate::protocol::{CHILD_FLAG, Event, Plan};

/// Instrumented code has larger frames, and scientific programs keep arrays on the stack.
const MAIN_STACK_BYTES: usize = 1 << 30;
const WATCH_INTERVAL: Duration = Duration::from_millis(20);
const FATAL_SIGNALS: [c_int; 6] =
    [libc::SIGSEGV, libc::SIGBUS, libc::SIGFPE, libc::SIGILL, libc::SIGABRT, libc::SIGTERM];
/// A crashed program may hold any lock, so the last check gets no longer than this.
const LAST_CHECK_SECONDS: u32 = 5;

/// The file of events, and the process that may write it: the program may fork.
static EVENTS: OnceLock<(File, u32)> = OnceLock::new();
static FATAL_SIGNAL: AtomicI32 = AtomicI32::new(0);

unsafe extern "C" {
    static stdout: *mut libc::FILE;
    static environ: *const *const c_char;
}

/// Runs the program, if this process was started to do that. Call it first in `main`.
pub fn child_main() -> Option<ExitCode> {
    let mut arguments = std::env::args_os().skip(1);
    let plan = arguments.next().filter(|flag| flag == CHILD_FLAG).and(arguments.next())?;
    let Err(cause) = run(Path::new(&plan));
    if EVENTS.get().is_none() {
        let _ = writeln!(std::io::stderr(), "error: {cause}");
    }
    emit(&Event::Failure(cause.to_string()));
    Some(ExitCode::from(2))
}

pub(crate) fn emit(event: &Event) {
    let Some((file, _)) = EVENTS.get().filter(|(_, owner)| *owner == std::process::id()) else {
        return;
    };
    if let Ok(line) = serde_json::to_string(event) {
        // One append is atomic. If it fails, the parent finds no summary and dismisses nothing.
        let _ = (&mut &*file).write_all((line + "\n").as_bytes());
    }
}

fn run(plan: &Path) -> Result<std::convert::Infallible, Box<dyn std::error::Error>> {
    let plan: Plan = serde_json::from_slice(&std::fs::read(plan)?)?;
    let stop_file = plan.stop_file();
    let events = File::options().append(true).open(&plan.events)?;
    EVENTS.get_or_init(|| (events, std::process::id()));
    if let Some(settings) = plan.openmp {
        ldls_omp::install(plan.program.clone(), settings, |event| emit(&Event::OpenMp(event)));
    }
    if let Some(settings) = plan.cuda {
        ldls_cudart::install(settings, |event| match event {
            ldls_cudart::Event::Launch(runs) => emit(&Event::Kernel(*runs)),
            ldls_cudart::Event::StreamRace(race) => emit(&Event::StreamRace(race)),
            ldls_cudart::Event::Reached(location) => emit(&Event::Reached(location)),
            ldls_cudart::Event::Failure(cause) => emit(&Event::Failure(cause)),
        });
    }
    prepare_process();
    let program = CString::new(plan.program.as_os_str().as_bytes())?;
    let arguments = plan.arguments.iter().map(|argument| CString::new(argument.as_bytes()));
    let arguments = arguments.collect::<Result<Vec<_>, _>>()?;
    let builder = std::thread::Builder::new().stack_size(MAIN_STACK_BYTES);
    let main = builder.spawn(move || call_main(&program, arguments))?;

    let parent = std::os::unix::process::parent_id();
    while !main.is_finished() {
        std::thread::sleep(WATCH_INTERVAL);
        if std::os::unix::process::parent_id() != parent {
            // SAFETY: this process leads its own group, so only the program's processes are hit.
            unsafe { libc::kill(-libc::getpid(), libc::SIGKILL) };
        }
        if stop_file.exists() {
            on_fatal_signal(libc::SIGTERM);
        }
        let signal = FATAL_SIGNAL.load(Ordering::SeqCst);
        if signal != 0 {
            die_of(signal);
        }
    }
    Err(main.join().unwrap_or_else(|_| "the program's thread panicked".into()).into())
}

/// Returns only if `main` cannot be called, with the reason.
fn call_main(program: &CStr, arguments: Vec<CString>) -> String {
    type Main = unsafe extern "C" fn(c_int, *mut *mut c_char, *const *const c_char) -> c_int;
    let count = arguments.len() as c_int;
    let arguments = arguments.into_iter().map(CString::into_raw);
    let arguments = arguments.chain([std::ptr::null_mut()]).collect::<Vec<_>>().leak();
    // SAFETY: the user asked to run this code, in a process that holds nothing else. `main` has
    // the C signature, and its arguments are leaked, as it may keep them.
    unsafe {
        // Lazy binding lets a program run that names a missing function but never calls it.
        let library = libc::dlopen(program.as_ptr(), libc::RTLD_LAZY | libc::RTLD_GLOBAL);
        if library.is_null() {
            return format!(
                "the program cannot be loaded: {}",
                CStr::from_ptr(libc::dlerror()).to_string_lossy()
            );
        }
        let main: Option<Main> = std::mem::transmute(libc::dlsym(library, c"main".as_ptr()));
        match main {
            Some(main) => libc::exit(main(count, arguments.as_mut_ptr(), environ)),
            None => "the sources have no `main`".into(),
        }
    }
}

fn prepare_process() {
    // SAFETY: no other thread exists yet. The handler uses only atomics and sleeps.
    unsafe {
        // The output goes to a pipe, and should not be lost in a crash.
        libc::setvbuf(stdout, std::ptr::null_mut(), libc::_IOLBF, 0);
        libc::signal(libc::SIGPIPE, libc::SIG_DFL);
        libc::atexit(finish);
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = on_fatal_signal as extern "C" fn(c_int) as libc::sighandler_t;
        action.sa_flags = libc::SA_ONSTACK;
        FATAL_SIGNALS
            .into_iter()
            .for_each(|it| _ = libc::sigaction(it, &action, std::ptr::null_mut()));
    }
}

fn is_original_process() -> bool {
    EVENTS.get().is_some_and(|(_, owner)| *owner == std::process::id())
}

extern "C" fn finish() {
    ldls_omp::finish();
}

/// Leaves the rest to the watching thread, which may allocate.
extern "C" fn on_fatal_signal(signal: c_int) {
    if !is_original_process() {
        return raise_by_default(signal);
    }
    let _ = FATAL_SIGNAL.compare_exchange(0, signal, Ordering::SeqCst, Ordering::SeqCst);
    if signal != libc::SIGTERM {
        ldls_omp::freeze_this_thread();
        loop {
            std::thread::sleep(Duration::MAX);
        }
    }
}

fn die_of(signal: c_int) {
    extern "C" fn on_alarm(_: c_int) {
        raise_by_default(FATAL_SIGNAL.load(Ordering::SeqCst));
    }
    // SAFETY: the handler makes only async-signal-safe calls.
    unsafe {
        libc::signal(libc::SIGALRM, on_alarm as extern "C" fn(c_int) as libc::sighandler_t);
        libc::alarm(LAST_CHECK_SECONDS);
        // The last check may itself run out of memory.
        libc::signal(libc::SIGABRT, libc::SIG_DFL);
    }
    finish();
    raise_by_default(signal);
}

fn raise_by_default(signal: c_int) {
    // SAFETY: the calls are async-signal-safe, and end the process as the signal would have. An empty
    // set is all zeros.
    unsafe {
        libc::signal(signal, libc::SIG_DFL);
        libc::pthread_sigmask(libc::SIG_SETMASK, &std::mem::zeroed(), std::ptr::null_mut());
        libc::kill(libc::getpid(), signal);
    }
}
