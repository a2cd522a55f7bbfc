//! `ldls-cuda`: serves a GPU to ldls on stdin and stdout. It is a program of its own because it
//! links the driver, which most machines lack, and because only a kill stops a hung kernel.

mod calls;
mod driver;

use std::io;
use std::os::unix::process::parent_id;
use std::time::Duration;

fn main() -> io::Result<()> {
    if std::env::args_os().len() > 1 {
        println!(
            "ldls-cuda {}: ldls starts it; `ldls --doctor` tests it",
            env!("CARGO_PKG_VERSION")
        );
        return Ok(());
    }
    // While a kernel hangs, the end of stdin would go unnoticed.
    let parent = parent_id();
    std::thread::spawn(move || {
        while parent_id() == parent {
            std::thread::sleep(Duration::from_millis(200));
        }
        std::process::abort();
    });
    let (requests, replies) = (io::stdin().lock(), driver::take_stdout()?);
    ldls_remote::serve(driver::open(), requests, replies)
}
