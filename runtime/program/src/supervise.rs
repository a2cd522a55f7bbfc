//! Starts the child, passes its input and output on, and ends it when it must.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::Path;
use std::process::{Command, ExitStatus, Stdio};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use ldls_toolchain::{Error, ProcessGroup};

use crate::Request;
use crate::link::{readable, undefined_symbol};
use crate::protocol::{CHILD_FLAG, Event, Plan};

const SHOWN_BYTES: u64 = 4 << 20;
const FLOOD_BYTES: u64 = 64 << 20;
const TAIL_BYTES: usize = 1024;
/// For the child to check what it has recorded, once it is told to stop.
const GRACE: Duration = Duration::from_secs(6);

/// The first run has the user's terminal. Later ones get the same input, and are silent.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Turn {
    First,
    Later,
}

pub(crate) struct Ended {
    pub events: Vec<Event>,
    /// Why the program did not run to its end.
    pub failure: Option<String>,
    /// The function whose absence ended it.
    pub undefined: Option<String>,
    pub exit_code: Option<i32>,
    pub duration: Duration,
}

pub(crate) fn supervise(
    request: &Request,
    plan: &Plan,
    environment: &[(&str, String)],
    turn: Turn,
) -> Result<Ended, Error> {
    let starting = || Error::io("cannot start the program");
    let (plan_file, input_file) =
        (plan.events.with_file_name("plan.json"), plan.events.with_file_name("stdin"));
    let text = serde_json::to_vec(plan).map_err(io::Error::from).map_err(starting())?;
    std::fs::write(&plan_file, text)
        .and_then(|()| std::fs::write(&plan.events, ""))
        .map_err(starting())?;
    let (output, into_output) = io::pipe().map_err(starting())?;
    // This names the running file even after an upgrade has replaced it.
    let mut command = Command::new("/proc/self/exe");
    if let Some(name) = plan.arguments.first() {
        command.arg0(name);
    }
    command.arg(CHILD_FLAG).arg(&plan_file).envs(environment.iter().cloned());
    command.stdout(into_output.try_clone().map_err(starting())?).stderr(into_output);
    command.stdin(match turn {
        _ if !request.passes_stdin => Stdio::null(),
        Turn::First => Stdio::piped(),
        Turn::Later => File::open(&input_file).map_err(starting())?.into(),
    });
    let start = Instant::now();
    let mut group = ProcessGroup::spawn(&mut command).map_err(starting())?;
    drop(command);
    if let Some(input) = group.child().stdin.take() {
        let copy = File::create(&input_file).map_err(starting())?;
        // It may block on a terminal for ever, so it is never joined.
        std::thread::spawn(move || pass_input(input, copy));
    }
    let (printed, (send_tail, tail)) = (Arc::new(AtomicU64::new(0)), mpsc::channel());
    let counter = printed.clone();
    std::thread::spawn(move || send_tail.send(pass_output(output, &counter, turn)));

    let mut stopped: Option<(String, Instant)> = None;
    let status = group.wait(|| {
        if stopped.is_none() {
            let reason = reason_to_stop(request, start, printed.load(Ordering::Relaxed));
            stopped = reason
                .inspect(|_| _ = File::create(plan.stop_file()))
                .map(|reason| (reason, Instant::now()));
        }
        request.cancel.load(Ordering::Relaxed)
            || stopped.as_ref().is_some_and(|(_, at)| at.elapsed() > GRACE)
    });
    if request.cancel.load(Ordering::Relaxed) {
        return Err(Error::Cancelled);
    }
    let duration = start.elapsed();
    let _ = std::fs::remove_file(plan.stop_file());
    // A process that left the group may hold the pipe open.
    let tail = tail.recv_timeout(Duration::from_secs(1)).unwrap_or_default();
    let failure = stopped.map(|(reason, _)| reason).or_else(|| describe_failure(status?, &tail));
    Ok(Ended {
        events: read_events(&plan.events)?,
        undefined: undefined_symbol(&tail).filter(|_| failure.is_some()).map(Into::into),
        failure,
        exit_code: status.and_then(|it| it.code()),
        duration,
    })
}

fn reason_to_stop(request: &Request, start: Instant, printed: u64) -> Option<String> {
    if start.elapsed() > request.timeout {
        let seconds = request.timeout.as_secs_f64();
        return Some(format!(
            "the program timed out: it was stopped after {seconds} s (--timeout)"
        ));
    }
    let mebibytes = FLOOD_BYTES >> 20;
    (printed > FLOOD_BYTES)
        .then(|| format!("the program flooded its output: it was stopped after {mebibytes} MiB"))
}

fn describe_failure(status: ExitStatus, tail: &str) -> Option<String> {
    // What the dynamic linker does when a lazily bound function is missing.
    if let Some(name) = undefined_symbol(tail).filter(|_| status.code() == Some(127)) {
        let name = name.trim_start_matches("__wrap_");
        let bare = name.trim_start_matches('_');
        let is_driver_api =
            bare.strip_prefix("cu").is_some_and(|it| it.starts_with(char::is_uppercase));
        let libraries = ["cuda", "cublas", "cufft", "curand", "cusolver", "cusparse", "tsan_"];
        let openmp = ["GOMP_", "GOACC_", "omp_", "acc_"];
        let is_ours =
            is_driver_api || libraries.iter().chain(&openmp).any(|prefix| bare.starts_with(prefix));
        let remedy = if is_ours { "ldls does not provide" } else { "none of the sources defines" };
        return Some(format!("the program called `{}`, which {remedy}", readable(name)));
    }
    // What Rust prints before it aborts.
    if status.signal() == Some(libc::SIGABRT) && tail.contains("memory allocation of ") {
        return Some(
            "ldls ran out of memory for what it records; try a smaller input, or --sample".into(),
        );
    }
    status.signal().map(|_| format!("the program crashed, with {status}"))
}

fn pass_input(mut program: impl Write, mut copy: File) -> io::Result<()> {
    let mut buffer = vec![0; 1 << 16];
    loop {
        let length = io::stdin().read(&mut buffer)?;
        if length == 0 {
            return Ok(());
        }
        copy.write_all(&buffer[..length])?;
        program.write_all(&buffer[..length])?;
    }
}

/// Gives the end of the output.
fn pass_output(mut output: impl Read, printed: &AtomicU64, turn: Turn) -> String {
    let (mut buffer, mut tail) = (vec![0; 1 << 16], Vec::new());
    while let Ok(length @ 1..) = output.read(&mut buffer) {
        let before = printed.fetch_add(length as u64, Ordering::Relaxed);
        if turn == Turn::First && before < SHOWN_BYTES {
            // A closed stderr must not stop the program.
            let _ = io::stderr().write_all(&buffer[..length]);
            if before + length as u64 >= SHOWN_BYTES {
                let _ = writeln!(
                    io::stderr(),
                    "\nnote: the program's output after {} MiB is not shown",
                    SHOWN_BYTES >> 20
                );
            }
        }
        tail.extend(&buffer[length.saturating_sub(TAIL_BYTES)..length]);
        tail.drain(..tail.len().saturating_sub(TAIL_BYTES));
    }
    String::from_utf8_lossy(&tail).into_owned()
}

fn read_events(path: &Path) -> Result<Vec<Event>, Error> {
    let bytes = std::fs::read(path).map_err(Error::io("cannot read what the run found"))?;
    // A kill may have cut the last line short.
    Ok(bytes
        .split(|&byte| byte == b'\n')
        .filter_map(|line| serde_json::from_slice(line).ok())
        .collect())
}
