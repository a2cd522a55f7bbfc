//! Child processes that can be stopped together with all that they start.

use std::io::{Read, Seek};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process_group, waitid};

use crate::Error;

const COMPILE_TIMEOUT: Duration = Duration::from_secs(600);
const POLL_INTERVAL: Duration = Duration::from_millis(2);
const MAX_OUTPUT_BYTES: u64 = 16 << 20;

static SHOW: OnceLock<fn(&[String])> = OnceLock::new();

/// Has `show` called with the words of each command that is started from now on.
pub fn show_commands(show: fn(&[String])) {
    SHOW.get_or_init(|| show);
}

/// A child in a process group of its own. Dropping it kills the group.
pub struct ProcessGroup {
    child: Child,
    status: Option<ExitStatus>,
}

impl ProcessGroup {
    pub fn spawn(command: &mut Command) -> std::io::Result<Self> {
        if let Some(show) = SHOW.get() {
            let words = [command.get_program()].into_iter().chain(command.get_args());
            show(&words.map(|word| word.display().to_string()).collect::<Vec<_>>());
        }
        let child = command.process_group(0).spawn()?;
        Ok(Self { child, status: None })
    }

    /// For taking the child's pipes.
    pub fn child(&mut self) -> &mut Child {
        &mut self.child
    }

    /// Waits for the child to end, then kills what it left behind. Gives `None`, with the group
    /// killed, as soon as `give_up` says so.
    pub fn wait(&mut self, mut give_up: impl FnMut() -> bool) -> Option<ExitStatus> {
        // The child is not reaped before the kill, so that its id cannot have been reused.
        let peek = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
        let id = Pid::from_child(&self.child);
        while matches!(waitid(WaitId::Pid(id), peek), Ok(None)) {
            if give_up() {
                self.kill();
                return None;
            }
            std::thread::sleep(POLL_INTERVAL);
        }
        self.kill()
    }

    /// Kills the group and gives the child's status.
    pub fn kill(&mut self) -> Option<ExitStatus> {
        if self.status.is_none() {
            // Failure means that the group is gone already.
            let _ = kill_process_group(Pid::from_child(&self.child), Signal::KILL);
            self.status = self.child.wait().ok();
        }
        self.status
    }
}

impl Drop for ProcessGroup {
    fn drop(&mut self) {
        self.kill();
    }
}

/// Runs a compiler to its end and gives what it printed. Its temporary files go to `scratch`.
pub fn compile(
    command: &mut Command,
    scratch: &Path,
    cancel: &AtomicBool,
) -> Result<String, Error> {
    let program = Path::new(command.get_program());
    let tool = program.file_name().unwrap_or_default().display().to_string();
    let starting = format!("cannot start {}", program.display());
    let mut log = tempfile::tempfile_in(scratch).map_err(Error::io("cannot make a log file"))?;
    let into_log = || log.try_clone().map_err(Error::io("cannot share a log file"));
    command.env("TMPDIR", scratch).stdin(Stdio::null());
    command.stdout(into_log()?).stderr(into_log()?);

    let deadline = Instant::now() + COMPILE_TIMEOUT;
    let mut group = ProcessGroup::spawn(command).map_err(Error::io(starting))?;
    let status = group.wait(|| cancel.load(Ordering::Relaxed) || Instant::now() > deadline);
    let Some(status) = status else {
        let seconds = COMPILE_TIMEOUT.as_secs();
        return Err(match cancel.load(Ordering::Relaxed) {
            true => Error::Cancelled,
            false => Error::TimedOut { tool, seconds },
        });
    };
    let mut bytes = Vec::new();
    log.rewind()
        .and_then(|()| log.take(MAX_OUTPUT_BYTES).read_to_end(&mut bytes))
        .map_err(Error::io("cannot read a log file"))?;
    let printed = String::from_utf8_lossy(&bytes).into_owned();
    if status.success() {
        return Ok(printed);
    }
    let lines = printed.lines().filter(|line| !line.trim().is_empty());
    let mut output = lines.collect::<Vec<_>>().join("\n");
    if output.is_empty() {
        output = format!("it printed nothing and ended with {status}");
    }
    Err(Error::Failed { tool, output })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shell(script: &str, cancel: bool) -> Result<String, Error> {
        let scratch = tempfile::tempdir().unwrap();
        let mut command = Command::new("sh");
        command.args(["-c", script]);
        compile(&mut command, scratch.path(), &AtomicBool::new(cancel))
    }

    #[test]
    fn a_killed_compiler_is_reported() {
        let error = shell("kill -9 $$", false).unwrap_err().to_string();
        assert!(error.contains("SIGKILL"), "{error}");
    }

    #[test]
    fn cancelling_stops_the_compiler() {
        assert!(matches!(shell("sleep 1000", true), Err(Error::Cancelled)));
    }
}
