//! Bad kernels and bad requests end in an error that names the cause and the line.

use std::sync::LazyLock;

use ldls_cpu::CpuDevice;
use ldls_device::{Device, DeviceError, Fault, FaultKind, Launch, Object, Thread};
use ldls_ptx::Module;

use crate::support::{Run, compile, label};

static MODULE: LazyLock<Module> = LazyLock::new(|| compile("faults.cu", "-G"));

fn fault_of(run: &mut Run) -> Fault {
    let Err(DeviceError::Fault(fault)) = run.device.launch(&run.launch) else {
        panic!("{} ran", run.launch.kernel)
    };
    assert_eq!(label(&fault.location), "fault");
    assert_eq!(run.monitor().fault.map(|seen| seen.kind), Some(fault.kind.clone()));
    *fault
}

fn fault(kernel: &str) -> Fault {
    let mut run = Run::new(&MODULE, kernel, 4, 32);
    run.launch.max_steps = 2_000_000;
    fault_of(&mut run)
}

#[test]
fn out_of_bounds_names_the_object_the_offset_and_the_first_thread() {
    let past = fault("past_the_buffer");
    assert!(matches!(
        past.kind,
        FaultKind::OutOfBounds {
            write: true,
            nearest: Some((Object::Allocation(_), 0x10_0000)),
            ..
        }
    ));
    assert_eq!(past.thread, Some(Thread { block: [2, 0, 0], thread: [6, 0, 0] }));
    assert!(matches!(
        fault("before_shared").kind,
        FaultKind::OutOfBounds { write: false, nearest: Some((Object::Shared { name, size: 128 }, -4)), .. } if name.ends_with("second")
    ));
    assert!(matches!(
        fault("past_the_stack").kind,
        FaultKind::OutOfBounds { nearest: Some((Object::Local { .. }, _)), .. }
    ));
    assert!(matches!(
        fault("null_pointer").kind,
        FaultKind::OutOfBounds { address: 0, nearest: None, .. }
    ));
    assert!(matches!(fault("misaligned").kind, FaultKind::Misaligned { size: 4, .. }));
}

#[test]
fn kernels_that_never_end_are_stopped() {
    assert_eq!(fault("endless").kind, FaultKind::StepLimit(2_000_000));
    assert!(matches!(fault("waits_for_nobody").kind, FaultKind::Deadlock(_)));
    assert!(matches!(fault("lonely_barrier").kind, FaultKind::Deadlock(_)));
    assert!(fault("overflows_the_stack").to_string().starts_with("stack overflow"));
}

#[test]
fn a_failed_assertion_and_a_bad_call_are_named() {
    assert!(fault("asserts").to_string().contains("!= 5, in thread 5 of block 0"));
    assert!(fault("calls_garbage").to_string().contains("not a function"));
}

#[test]
fn an_unsupported_instruction_fails_only_when_it_is_reached() {
    let mut run = Run::new(&MODULE, "samples_a_texture", 1, 32);
    assert_eq!(run.output(1), [0]);
    run.device.fill(run.buffer.address, 1, 4).unwrap();
    assert!(fault_of(&mut run).to_string().starts_with("the instruction `tex.1d"));
}

#[test]
fn a_launch_can_be_cancelled() {
    let mut run = Run::new(&MODULE, "endless", 4, 32);
    run.launch.max_steps = u64::MAX;
    let cancel = run.launch.cancel.clone();
    std::thread::spawn(move || cancel.cancel());
    assert_eq!(run.device.launch(&run.launch), Err(DeviceError::Cancelled));
}

#[test]
fn the_memory_that_a_launch_writes_is_limited() {
    let run = |limit| {
        let mut run =
            Run::on(CpuDevice::new().with_memory_limit(limit), &MODULE, "scatters", 8, 32);
        run.device.launch(&run.launch).map(|stats| stats.blocks)
    };
    assert_eq!(run(1 << 20), Ok(8));
    assert!(matches!(run(1 << 19), Err(DeviceError::OutOfMemory { .. })));
}

#[test]
fn bad_requests_are_refused() {
    let Run { mut device, launch, buffer } = Run::new(&MODULE, "scatters", 1, 32);
    let mut refusal = |launch: Launch| device.launch(&launch).unwrap_err().to_string();
    assert!(
        refusal(Launch { kernel: "forever".into(), ..launch.clone() })
            .contains("no kernel `forever`")
    );
    assert!(refusal(Launch { block: [64, 32, 1], ..launch.clone() }).contains("1 to 1024 threads"));
    assert!(refusal(Launch { grid: [0, 1, 1], ..launch.clone() }).contains("a grid is between"));
    assert!(
        refusal(Launch { blocks: Some(vec![[1, 0, 0]]), ..launch.clone() })
            .contains("not in the grid")
    );
    assert!(
        refusal(Launch { args: vec![vec![0; 4]], ..launch.clone() })
            .contains("argument 1 has 4 bytes")
    );
    assert!(device.write(buffer.address + buffer.size - 1, &[0, 0]).is_err());
    assert!(matches!(device.allocate(1 << 40), Err(DeviceError::OutOfMemory { .. })));
    device.free(buffer.address).unwrap();
    assert!(device.free(buffer.address).is_err());
    assert!(device.launch(&launch).unwrap_err().to_string().contains("in no allocation"));
}
