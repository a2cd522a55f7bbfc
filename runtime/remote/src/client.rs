//! ldls's end.

use std::fs::File;
use std::io::{BufReader, Read, Seek};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use ldls_device::{Address, Buffer, Cancel, Device, DeviceError, Launch, ModuleId, RunStats};
use ldls_toolchain::ProcessGroup;

use crate::{Answer, Reply, Request, VERSION, receive, send};

const POLL_INTERVAL: Duration = Duration::from_millis(20);
/// Starting a driver and assembling PTX take time that a limit on kernels should not count.
const SET_UP_TIMEOUT: Duration = Duration::from_secs(120);
const MAX_LOG_BYTES: u64 = 2000;

pub struct RemoteDevice {
    helper: ProcessGroup,
    log: File,
    requests: Sender<(Request, Vec<u8>)>,
    replies: Receiver<(Reply, Vec<u8>)>,
    description: String,
    kernel_timeout: Duration,
    cancel: Cancel,
    allocations: Vec<Address>,
}

impl RemoteDevice {
    /// Starts `helper`, which is killed if a kernel outlasts `kernel_timeout`, and on drop.
    pub fn start(
        helper: &Path,
        kernel_timeout: Duration,
        cancel: Cancel,
    ) -> Result<Self, DeviceError> {
        let unavailable =
            |cause| DeviceError::Unavailable(format!("{}: {cause}", helper.display()));
        let mut command = Command::new(helper);
        // A pipe that nobody reads would stall a helper that prints much.
        let log = tempfile::tempfile().map_err(unavailable)?;
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(log.try_clone().map_err(unavailable)?);
        let mut helper = ProcessGroup::spawn(&mut command).map_err(unavailable)?;
        let (input, output) = (helper.child().stdin.take(), helper.child().stdout.take());
        let (requests, to_send) = mpsc::channel::<(Request, Vec<u8>)>();
        let (received, replies) = mpsc::channel();
        // The pipes block, so a thread has them. It ends when the helper does.
        std::thread::spawn(move || -> Option<()> {
            let (mut input, mut output) = (input?, BufReader::new(output?));
            loop {
                received.send(receive(&mut output).ok()?).ok()?;
                let (request, bytes) = to_send.recv().ok()?;
                send(&mut input, &request, &bytes).ok()?;
            }
        });
        let (description, allocations) = Default::default();
        let mut device = Self {
            helper,
            log,
            requests,
            replies,
            description,
            kernel_timeout,
            cancel,
            allocations,
        };
        match device.reply(SET_UP_TIMEOUT)?.0 {
            Answer::Ready { version: VERSION, device: name } => device.description = name,
            _ => return Err(out_of_step()),
        }
        Ok(device)
    }

    /// Such as the GPU's name.
    pub fn description(&self) -> &str {
        &self.description
    }

    pub fn set_cancel(&mut self, cancel: Cancel) {
        self.cancel = cancel;
    }

    /// Frees every allocation. It fails if a fault has ruined the context.
    pub fn clear(&mut self) -> Result<(), DeviceError> {
        self.allocate(1)?;
        self.allocations.clone().into_iter().try_for_each(|address| self.free(address))
    }

    fn reply(&mut self, timeout: Duration) -> Result<(Answer, Vec<u8>), DeviceError> {
        let deadline = Instant::now() + timeout;
        let error = loop {
            match self.replies.recv_timeout(POLL_INTERVAL) {
                Ok((reply, bytes)) => return Ok((reply?, bytes)),
                Err(RecvTimeoutError::Disconnected) => break self.last_words(),
                Err(_) if self.cancel.is_cancelled() => break DeviceError::Cancelled,
                Err(_) if Instant::now() > deadline => {
                    let seconds = timeout.as_secs_f64();
                    let cause = format!(
                        "the GPU did not answer within {seconds} s, so its helper was stopped"
                    );
                    break DeviceError::Unavailable(cause);
                }
                Err(_) => {}
            }
        };
        self.helper.kill();
        Err(error)
    }

    fn last_words(&mut self) -> DeviceError {
        let status = self.helper.kill().map_or(String::new(), |status| format!(" ({status})"));
        let printed = self
            .log
            .rewind()
            .and_then(|()| std::io::read_to_string((&self.log).take(MAX_LOG_BYTES)));
        let printed = printed.unwrap_or_default();
        DeviceError::Unavailable(format!("the GPU's helper ended{status} {printed}").trim().into())
    }

    fn ask(&mut self, request: Request, bytes: &[u8]) -> Result<(Answer, Vec<u8>), DeviceError> {
        let is_launch = matches!(request, Request::Launch(_));
        // If the helper is gone, the wait for its reply says how.
        let _ = self.requests.send((request, bytes.to_vec()));
        self.reply(if is_launch { self.kernel_timeout } else { SET_UP_TIMEOUT })
    }

    fn ask_for_buffer(&mut self, request: Request) -> Result<Buffer, DeviceError> {
        match self.ask(request, &[])?.0 {
            Answer::Buffer(buffer) => Ok(buffer),
            _ => Err(out_of_step()),
        }
    }
}

fn out_of_step() -> DeviceError {
    DeviceError::Unavailable("ldls-cuda is not of this release of ldls; install it again".into())
}

impl Device for RemoteDevice {
    fn name(&self) -> &'static str {
        "cuda"
    }

    fn load(&mut self, module: &ldls_ptx::Module) -> Result<ModuleId, DeviceError> {
        match self.ask(Request::Load, module.to_string().as_bytes())?.0 {
            Answer::Module(id) => Ok(id),
            _ => Err(out_of_step()),
        }
    }

    fn global(&mut self, module: ModuleId, name: &str) -> Result<Buffer, DeviceError> {
        self.ask_for_buffer(Request::Global(module, name.into()))
    }

    fn allocate(&mut self, size: u64) -> Result<Buffer, DeviceError> {
        let buffer = self.ask_for_buffer(Request::Allocate(size))?;
        self.allocations.push(buffer.address);
        Ok(buffer)
    }

    fn free(&mut self, address: Address) -> Result<(), DeviceError> {
        self.allocations.retain(|it| *it != address);
        self.ask(Request::Free(address), &[]).map(drop)
    }

    fn write(&mut self, address: Address, bytes: &[u8]) -> Result<(), DeviceError> {
        self.ask(Request::Write(address), bytes).map(drop)
    }

    fn read(&mut self, address: Address, bytes: &mut [u8]) -> Result<(), DeviceError> {
        let (_, content) = self.ask(Request::Read(address, bytes.len() as u64), &[])?;
        if content.len() != bytes.len() {
            return Err(out_of_step());
        }
        bytes.copy_from_slice(&content);
        Ok(())
    }

    fn copy(&mut self, to: Address, from: Address, size: u64) -> Result<(), DeviceError> {
        self.ask(Request::Copy { to, from, size }, &[]).map(drop)
    }

    fn fill(&mut self, address: Address, byte: u8, size: u64) -> Result<(), DeviceError> {
        self.ask(Request::Fill(address, byte, size), &[]).map(drop)
    }

    fn launch(&mut self, launch: &Launch) -> Result<RunStats, DeviceError> {
        match self.ask(Request::Launch(Box::new(launch.clone())), &[])?.0 {
            Answer::Ran(stats) => Ok(stats),
            _ => Err(out_of_step()),
        }
    }
}
