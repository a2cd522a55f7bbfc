//! A device in another process. A GPU's driver cannot stop a hung kernel, and a faulting one
//! ruins its context, so the GPU is driven by a helper that can be killed.
//!
//! Each message is a line of JSON, then as many raw bytes as it says.

mod client;
mod server;

use std::io::{self, BufRead, Write};

pub use client::RemoteDevice;
use ldls_device::{Address, Buffer, DeviceError, Launch, ModuleId, RunStats};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
pub use server::{Backend, serve};

/// Both ends must have the same.
const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
enum Request {
    /// The bytes are PTX.
    Load,
    Global(ModuleId, String),
    Allocate(u64),
    Free(Address),
    Write(Address),
    Read(Address, u64),
    Copy {
        to: Address,
        from: Address,
        size: u64,
    },
    Fill(Address, u8, u64),
    Launch(Box<Launch>),
}

#[derive(Serialize, Deserialize)]
enum Answer {
    /// The helper's first message.
    Ready {
        version: u32,
        device: String,
    },
    Module(ModuleId),
    Buffer(Buffer),
    Ran(RunStats),
    Done,
}

type Reply = Result<Answer, DeviceError>;

fn send(output: &mut impl Write, message: &impl Serialize, bytes: &[u8]) -> io::Result<()> {
    let line = serde_json::to_string(&(message, bytes.len()))? + "\n";
    output.write_all(line.as_bytes())?;
    output.write_all(bytes)?;
    output.flush()
}

fn receive<T: DeserializeOwned>(input: &mut impl BufRead) -> io::Result<(T, Vec<u8>)> {
    let mut line = String::new();
    if input.read_line(&mut line)? == 0 {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    let (message, length): (T, usize) = serde_json::from_str(&line)?;
    let mut bytes = vec![0; length];
    input.read_exact(&mut bytes)?;
    Ok((message, bytes))
}
