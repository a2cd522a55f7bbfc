//! LD beside a plain run of the same launch on the same device, with the set-up of both.

use std::error::Error;
use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use ldls_cpu::CpuDevice;
use ldls_device::{Buffer, Device, Launch};
use ldls_ld::{Job, Object, Role};
use ldls_ptx::Module;
use ldls_toolchain::{Flags, Nvcc};

const KERNELS: [(&str, u32); 5] =
    [("matmul", 256), ("reduction", 1024), ("stencil", 1024), ("transpose", 1024), ("nbody", 256)];
const REPEATS: usize = 3;

/// The least seconds and the instructions of a plain run (no role) or of LD.
fn measure(
    module: &Module,
    kernel: &str,
    n: u32,
    output: Option<Role>,
) -> Result<(f64, u64), Box<dyn Error>> {
    let mut best = (f64::MAX, 0);
    for _ in 0..REPEATS {
        let mut device = CpuDevice::new();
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
                let outcome = ldls_ld::check(&mut device, &job)?;
                assert!(outcome.findings.is_empty() && outcome.stopped.is_none(), "{outcome:?}");
                outcome.instructions
            }
        };
        best = (best.0.min(start.elapsed().as_secs_f64()), instructions);
    }
    Ok(best)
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
        let plain = measure(&module, kernel, n, None)?;
        print!("{kernel:10} {:>6.1} ms", 1e3 * plain.0);
        for (role, (sum, count)) in [Role::Target, Role::Proved].into_iter().zip(&mut sums) {
            let (seconds, instructions) = measure(&module, kernel, n, Some(role))?;
            if instructions == 0 {
                print!(" {:>18}", "no target");
                continue;
            }
            (*sum, *count) = (*sum + (seconds / plain.0).ln(), *count + 1.0);
            print!(" {:>9.1}x ({:4.1}x)", seconds / plain.0, instructions as f64 / plain.1 as f64);
        }
        println!();
    }
    let [all, proved] = sums.map(|(sum, count): (f64, f64)| (sum / count).exp());
    println!("{:20} {all:>9.1}x {proved:>17.1}x", "geometric mean");
    Ok(())
}
