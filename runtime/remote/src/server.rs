//! The helper's end.

use std::io::{self, BufReader, Read, Write};

use ldls_device::{Device, DeviceError};

use crate::{Answer, Reply, Request, VERSION, receive, send};

/// A device, and how to describe it to the user.
pub struct Backend {
    pub device: Box<dyn Device>,
    pub description: String,
}

/// Answers requests until `input` ends. An error in place of the backend is passed to the client.
pub fn serve(
    backend: Result<Backend, DeviceError>,
    input: impl Read,
    mut output: impl Write,
) -> io::Result<()> {
    let Backend { mut device, description } = match backend {
        Ok(backend) => backend,
        Err(error) => return send(&mut output, &Reply::Err(error), &[]),
    };
    send(&mut output, &Reply::Ok(Answer::Ready { version: VERSION, device: description }), &[])?;
    let mut input = BufReader::new(input);
    loop {
        let (request, bytes) = match receive(&mut input) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(()),
            received => received?,
        };
        let mut content = Vec::new();
        let reply = answer(device.as_mut(), request, &bytes, &mut content);
        send(&mut output, &reply, &content)?;
    }
}

fn answer(device: &mut dyn Device, request: Request, bytes: &[u8], content: &mut Vec<u8>) -> Reply {
    let done = |()| Answer::Done;
    match request {
        Request::Load => {
            let module = ldls_ptx::parse(&String::from_utf8_lossy(bytes));
            let module = module.map_err(|error| DeviceError::Invalid(error.to_string()))?;
            device.load(&module).map(Answer::Module)
        }
        Request::Global(module, name) => device.global(module, &name).map(Answer::Buffer),
        Request::Allocate(size) => device.allocate(size).map(Answer::Buffer),
        Request::Free(address) => device.free(address).map(done),
        Request::Write(address) => device.write(address, bytes).map(done),
        Request::Read(address, size) => {
            content.resize(size as usize, 0);
            device.read(address, content).map(done)
        }
        Request::Copy { to, from, size } => device.copy(to, from, size).map(done),
        Request::Fill(address, byte, size) => device.fill(address, byte, size).map(done),
        Request::Launch(launch) => device.launch(&launch).map(Answer::Ran),
    }
}
