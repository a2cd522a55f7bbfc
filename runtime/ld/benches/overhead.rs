//! LD beside a plain run of the same launch on the same device, with the set-up of both.
//! `LDLS_TEST_HELPER` names a helper whose GPU is used in place of the CPU device.

use std::error::Error;
use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

use ldls_cpu::CpuDevice;
use ldls_device::{Buffer, Cancel, Device, Launch};
use ldls_ld::{Job, Object, Role};
use ldls_ptx::Module;
use ldls_remote::RemoteDevice;
use ldls_toolchain::{Flags, Nvcc};

const KERNELS: [(&str, u32); 5] =
    [("matmul", 256), ("reduction", 1024), ("stencil", 1024), ("transpose", 1024), ("nbody", 256)];
const REPEATS: usize = 3;
/// Makes the matrices large enough to fill a GPU.
const GPU_SCALE: u32 = 4;

fn open_device() -> Result<Box<dyn Device>, Box<dyn Error>> {
    let Some(helper) = std::env::var_os("LDLS_TEST_HELPER") else {
        return Ok(Box::new(CpuDevice::new()));
    };
    let timeout = Duration::from_secs(60);
    Ok(Box::new(RemoteDevice::start(Path::new(&helper), timeout, Cancel::default())?))
}

/// The least seconds and the instructions of a plain run (no role) or of LD, if it has a target.
fn measure(
    module: &Module,
    kernel: &str,
    n: u32,
    output: Option<Role>,
) -> Result<Option<(f64, u64)>, Box<dyn Error>> {
    let mut best = (f64::MAX, 0);
    for _ in 0..REPEATS {
        let mut device = open_device()?;
        let n = if device.is_remote() { n * GPU_SCALE } else { n };
        let elements = u64::from(n) * u64::from(n);
        let written = if kernel == "reduction" { elements / 256 } else { elements };
        let (out, input) = (device.allocate(4 * written)?, device.allocate(4 * elements)?);
        let numbers: Vec<u8> =
            (0..elements).flat_map(|at| ((at % 97) as f32 + 0.3).to_le_bytes()).collect();
        device.write(input.address, &numbers)?;
        let args = vec![
            out.address.to_le_bytes().into(),
            input.address.to_le_bytes().into(),
            n.to_le_bytes().into(),
        ];
        let start = Instant::now();
        let launch =
            Launch::new(device.load(module)?, kernel, [n / 16, n / 16, 1], [16, 16, 1], args);
        let launch = Launch { independent_blocks: true, ..launch };
        let instructions = match output {
            None => device.launch(&launch)?.instructions,
            Some(role) => {
                let object = |buffer: Buffer, role| Object {
                    buffer,
                    touched: Vec::from_iter(Some(0..buffer.size)),
                    role,
                };
                let objects = &[object(out, role), object(input, Role::ReadOnly)];
                let job = Job {
                    module,
                    launch: &launch,
                    objects,
                    proved_shared: &[],
                    memory_limit: 1 << 30,
                };
                let outcome = ldls_ld::check(&mut *device, &job)?;
                assert!(outcome.findings.is_empty() && outcome.stopped.is_none(), "{outcome:?}");
                if outcome.rounds == 0 {
                    return Ok(None);
                }
                outcome.instructions
            }
        };
        best = (best.0.min(start.elapsed().as_secs_f64()), instructions);
    }
    Ok(Some(best))
}

fn main() -> Result<(), Box<dyn Error>> {
    let file = Path::new(env!("CARGO_MANIFEST_DIR")).join("benches/kernels.cu");
    let module = ldls_ptx::parse(&Nvcc::find(None)?.ptx(
        &file,
        &Flags::default(),
        &[],
        &[],
        &AtomicBool::new(false),
    )?)?;
    println!("LD over a plain run, all blocks: time (instructions)");
    println!("{:10} {:>9} {:>18} {:>18}", "kernel", "plain", "nothing proved", "output proved");
    let mut sums = [(0.0, 0.0); 2];
    for (kernel, n) in KERNELS {
        let plain = measure(&module, kernel, n, None)?.ok_or("no plain run")?;
        print!("{kernel:10} {:>6.1} ms", 1e3 * plain.0);
        for (role, (sum, count)) in [Role::Target, Role::Proved].into_iter().zip(&mut sums) {
            let Some((seconds, instructions)) = measure(&module, kernel, n, Some(role))? else {
                print!(" {:>18}", "no target");
                continue;
            };
            (*sum, *count) = (*sum + (seconds / plain.0).ln(), *count + 1.0);
            // A GPU counts no instructions.
            let counted = match plain.1 {
                0 => String::new(),
                count => format!("({:4.1}x)", instructions as f64 / count as f64),
            };
            print!(" {:>9.1}x {counted:7}", seconds / plain.0);
        }
        println!();
    }
    let [all, proved] = sums.map(|(sum, count): (f64, f64)| (sum / count).exp());
    println!("{:20} {all:>9.1}x {proved:>17.1}x", "geometric mean");
    Ok(())
}
