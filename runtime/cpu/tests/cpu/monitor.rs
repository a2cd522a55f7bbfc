//! What the monitor reports, for each kind of synchronisation and each way to get it wrong.

use std::collections::BTreeSet;
use std::sync::LazyLock;

use ldls_cpu::{
    AccessKind, Cause, Coverage, CpuDevice, Evidence, MonitorOptions, Race, Relation, Report,
};
use ldls_device::{Device, Object, Thread};
use ldls_ptx::Module;

use crate::support::{Run, compile, label};

static MODULE: LazyLock<Module> = LazyLock::new(|| compile("monitor.cu", "-G"));

const NONE: u32 = 0;
const BLOCK: u32 = 1;
const DEVICE: u32 = 2;

fn variant(kernel: &str, blocks: u32, widths: [u32; 2]) -> Run {
    let mut run = Run::new(&MODULE, kernel, blocks, 64);
    for (name, width) in ["first", "second"].into_iter().zip(widths) {
        let variable = run.device.global(run.launch.module, name).unwrap();
        run.device.write(variable.address, &width.to_le_bytes()).unwrap();
    }
    run
}

fn describe(race: &Race) -> String {
    let mut labels = race.accesses.each_ref().map(|access| label(&access.location));
    labels.sort();
    let cause = match &race.cause {
        Cause::Unsynchronized => String::new(),
        Cause::NarrowAtomic(at) => format!(": narrow atomic at {}", label(at)),
        Cause::NarrowFence(at) => format!(": narrow fence at {}", label(at)),
        Cause::NoReleaseFence(at) => format!(": no fence before {}", label(at)),
        Cause::NoAcquireFence(at) => format!(": no fence after {}", label(at)),
        Cause::CopyInFlight(at) => format!(": in flight from {}", label(at)),
        Cause::NoProxyFence(at) => format!(": no proxy fence before {}", label(at)),
        Cause::Relaxed(at) => format!(": relaxed at {}", label(at)),
        Cause::BeforeStart(_) => ": before the block starts".into(),
        Cause::AfterExit(_) => ": after the block exits".into(),
        Cause::NoCommonLock(at) => format!(": without {}", label(at)),
    };
    format!(
        "{}{}{cause}",
        if race.evidence == Evidence::Predicted { "predicted " } else { "" },
        labels.join(", ")
    )
}

#[track_caller]
fn expect(kernel: &str, blocks: u32, widths: [u32; 2], expected: &[&str]) -> Report {
    let report = variant(kernel, blocks, widths).monitor();
    assert_eq!(report.fault, None);
    let found: BTreeSet<String> = report.races.iter().map(describe).collect();
    assert_eq!(found, expected.iter().map(|text| text.to_string()).collect());
    report
}

fn relations(report: &Report) -> Vec<Relation> {
    report.races.iter().map(|race| race.relation).collect()
}

#[test]
fn barriers_order_only_the_threads_that_take_part() {
    assert_eq!(
        relations(&expect("neighbours", 3, [NONE; 2], &["read, write"])),
        [Relation::SameWarp, Relation::SameBlock]
    );
    let between_warps = expect("neighbours", 3, [BLOCK; 2], &["read, write"]);
    let [race] = &between_warps.races[..] else { panic!("{between_warps:?}") };
    assert!(matches!(&race.object, Object::Shared { name, .. } if name.ends_with("cells")));
    let accesses = race.accesses.each_ref().map(|access| (access.kind, access.thread.thread[0]));
    assert_eq!((accesses, race.offset), ([(AccessKind::Read, 31), (AccessKind::Write, 32)], 128));
    expect("neighbours", 3, [DEVICE; 2], &[]);
    let races = Run::new(&MODULE, "half_warps", 1, 32).monitor().races;
    assert_eq!(races.iter().map(describe).collect::<Vec<_>>(), ["far read, write"]);
}

#[test]
fn lockstep_orders_a_warp_but_not_one_instruction() {
    let lockstep = |kernel| {
        let mut run = variant(kernel, 1, [NONE; 2]);
        relations(
            &run.device
                .monitor(&run.launch, &MonitorOptions { warp_lockstep: true, ..Default::default() })
                .unwrap(),
        )
    };
    assert_eq!(lockstep("neighbours"), [Relation::SameBlock]);
    assert!(lockstep("several_races").contains(&Relation::SameWarp));
}

#[test]
fn bytes_of_one_word_are_told_apart() {
    expect("bytes", 3, [NONE; 2], &[]);
    assert_eq!(expect("bytes", 3, [BLOCK; 2], &["byte, pair"]).races[0].offset, 64);
}

#[test]
fn it_goes_on_after_the_first_race_and_compares_stored_values() {
    let report = expect(
        "several_races",
        4,
        [NONE; 2],
        &["same, same", "different, different", "blocks, blocks"],
    );
    assert!(report.races.iter().all(|race| race.same_value == (describe(race) == "same, same")));
}

#[test]
fn an_access_is_remembered_after_its_list_overflows() {
    expect("long_interval", 1, [NONE; 2], &["early read, late write"]);
}

#[test]
fn atomics_need_a_scope_that_covers_both_threads() {
    expect("counters", 8, [DEVICE, NONE], &[]);
    expect("counters", 1, [BLOCK, NONE], &[]);
    expect("counters", 8, [BLOCK, NONE], &["narrow add, narrow add: narrow atomic at narrow add"]);
    expect("counters", 8, [DEVICE, DEVICE], &["add, read"]);
}

#[test]
fn a_message_needs_a_wide_fence_on_both_sides() {
    expect("message", 2, [DEVICE, DEVICE], &[]);
    expect("message", 2, [NONE, DEVICE], &["read, write: no fence before signal"]);
    expect("message", 2, [DEVICE, NONE], &["read, write: no fence after wait"]);
    expect("message", 2, [BLOCK, DEVICE], &["read, write: narrow fence at block fence"]);
    expect("message", 2, [DEVICE, BLOCK], &["read, write: narrow fence at block fence"]);
}

#[test]
fn a_volatile_flag_carries_a_message_and_is_no_race_itself() {
    expect("volatile_message", 2, [DEVICE; 2], &[]);
    expect("volatile_message", 2, [BLOCK; 2], &["read, write: narrow fence at block fence"]);
}

#[test]
fn acquire_and_release_reach_a_whole_block_through_its_barriers() {
    expect("acquire_release", 2, [DEVICE, DEVICE], &[]);
    expect("acquire_release", 2, [DEVICE, NONE], &["read, write: no fence after wait"]);
    expect(
        "acquire_release",
        2,
        [BLOCK, DEVICE],
        &["read, write: narrow atomic at signal", "signal, wait: narrow atomic at signal"],
    );
}

#[test]
fn order_is_transitive_across_scopes() {
    expect("relay", 2, [DEVICE; 2], &[]);
    expect("relay", 2, [BLOCK; 2], &["read, write: narrow fence at block fence"]);
}

#[test]
fn the_last_block_may_read_what_the_others_fenced() {
    expect("last_block", 50, [DEVICE; 2], &[]);
    expect("last_block", 50, [NONE; 2], &["read, write: no fence before ticket"]);
}

#[test]
fn a_race_that_locks_predict_is_confirmed_by_steering() {
    expect("careless_first", 2, [DEVICE; 2], &[]);
    expect("careless_first", 2, [NONE; 2], &["careful, careless: no fence after lock"]);
    expect("careless_first", 2, [BLOCK; 2], &["careful, careless: narrow fence at block fence"]);
    expect("write_before_lock", 2, [NONE; 2], &["locked, unlocked: without lock"]);
}

#[test]
fn a_prediction_that_no_schedule_bears_out_is_not_confirmed() {
    expect(
        "initialised_then_locked",
        2,
        [NONE; 2],
        &["predicted initialise, locked: without lock"],
    );
    expect("block_holds_lock", 6, [NONE; 2], &[]);
}

#[test]
fn divergent_barriers_are_reported() {
    let report = expect("divergent_barriers", 3, [NONE; 2], &[]);
    let found = report
        .divergences
        .iter()
        .map(|it| (label(&it.barrier), it.other_barrier.as_ref().map(label), it.absent.thread[0]));
    assert_eq!(
        found.collect::<Vec<_>>(),
        [("low".into(), None, 48), ("low".into(), Some("high".into()), 32)]
    );
}

#[test]
fn the_calls_of_inlined_functions_are_known() {
    let report =
        expect("inlined_by_force", 1, [NONE; 2], &["direct, direct", "nested, nested", "own, own"]);
    let depths: BTreeSet<usize> =
        report.races.iter().map(|race| race.accesses[0].location.0.len()).collect();
    assert_eq!(depths, [1, 2, 3].into());
}

#[test]
fn races_before_a_fault_are_kept() {
    let report = variant("race_then_fault", 1, [NONE; 2]).monitor();
    assert_eq!(describe(&report.races[0]), "write, write");
    assert_eq!(label(&report.fault.unwrap().location), "fault");
}

#[test]
fn coverage_and_footprints_say_what_ran() {
    let mut run = variant("partly_covered", 2, [NONE; 2]);
    let report = run.monitor();
    let at = |name: &'static str| move |access: &Coverage| label(&access.location) == name;
    let only = report.coverage.iter().find(|access| at("one thread")(access)).unwrap().only_thread;
    assert_eq!(only, Some(Thread { block: [1, 0, 0], thread: [6, 0, 0] }));
    assert!(report.coverage.iter().any(|it| at("all threads")(it) && it.only_thread.is_none()));
    assert!(!report.coverage.iter().any(at("no thread")));
    let footprint =
        report.footprints.iter().find(|it| it.object == Object::Allocation(run.buffer)).unwrap();
    assert_eq!(
        (&footprint.touched[..], footprint.written, footprint.atomic),
        (&[400..912, 20000..20004][..], true, false)
    );
}

#[test]
fn the_report_does_not_depend_on_the_number_of_cores() {
    for kernel in ["neighbours", "several_races", "divergent_barriers", "partly_covered"] {
        let report =
            |cores| Run::on(CpuDevice::new().with_cores(cores), &MODULE, kernel, 30, 64).monitor();
        assert_eq!(report(1), report(5), "{kernel}");
    }
}

#[test]
fn an_asynchronous_copy_lasts_until_its_wait() {
    let both = ["copy, older: in flight from copy", "copy, newer: in flight from copy"];
    expect("pipeline", 1, [NONE; 2], &both);
    expect("pipeline", 1, [BLOCK, NONE], &both);
    expect("pipeline", 1, [DEVICE, NONE], &both[1..]);
    expect("pipeline", 1, [DEVICE; 2], &[]);
    expect("tracked_copy", 1, [NONE; 2], &[]);
    expect("tracked_copy", 1, [BLOCK; 2], &["copy, early read: in flight from copy"]);
    expect("tracked_copy", 1, [DEVICE; 2], &["copy, early write: in flight from copy"]);
}

#[test]
fn the_idioms_of_the_toolkit_do_not_race() {
    expect("wide_tile", 2, [NONE; 2], &[]);
    expect("waits_with_a_limit", 2, [NONE; 2], &[]);
    expect("first_guess", 2, [NONE; 2], &[]);
    expect("first_guess", 2, [BLOCK; 2], &["plain read, swap"]);
}

#[test]
fn what_only_resembles_an_idiom_still_races() {
    expect("no_guess_and_no_wait", 1, [NONE; 2], &["search, volatile store", "single try, update"]);
}
