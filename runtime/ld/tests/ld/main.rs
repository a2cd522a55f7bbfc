//! LD alone, with no monitor.

mod support;

use std::collections::HashSet;

use ldls_ld::Kind::{ReadWrite, SameValue, WriteWrite};
use ldls_ld::Level::{Blocks, GridWarps, Lanes, Warps};
use ldls_ld::{Error, Role};
use support::{ELEMENTS, Setup};

#[test]
fn a_missing_barrier_shows_between_warps_and_a_present_one_is_clean() {
    for (kernel, threads) in [("reduce", 128), ("tiles", 64), ("exchange", 96)] {
        assert_eq!(Setup::new(kernel, 3, threads, [1, 0]).findings(), [], "{kernel}");
        let racy = Setup::new(kernel, 3, threads, [0, 0]).assembled_if(false).findings();
        assert!(racy.contains(&(Warps, ReadWrite)), "{kernel}: {racy:?}");
    }
}

#[test]
fn a_write_shared_by_blocks_is_found_with_its_address() {
    assert_eq!(Setup::new("blocks", 3, 64, [1, 0]).findings(), []);
    let mut setup = Setup::new("blocks", 3, 64, [0, 0]);
    let first = setup.check().unwrap().findings.remove(0);
    assert_eq!((first.level, first.kind), (Blocks, WriteWrite));
    assert!(first.address.unwrap() - setup.objects[0].buffer.address < 4 * 64);
    assert!(setup.output().iter().all(|&byte| byte == 0), "a check leaves the buffers alone");
}

#[test]
fn bytes_of_one_word_do_not_race() {
    assert_eq!(Setup::new("bytes", 1, 128, [0, 0]).findings(), []);
}

#[test]
fn the_rewrite_keeps_a_kernels_meaning() {
    assert_eq!(Setup::new("everything", 2, 80, [0, 0]).findings(), []);
    for (kernel, threads) in [("everything", 80), ("reduce", 128), ("exchange", 96), ("bytes", 128)]
    {
        let setup = || Setup::new(kernel, 6, threads, [1, 0]);
        assert!(setup().deterministic_output() == setup().plain_output(), "{kernel}");
    }
}

#[test]
fn proved_objects_get_no_private_copies_and_are_not_updated_twice() {
    let proved = |a| {
        let mut setup = Setup::new("tiles", 3, 64, [a, 0]);
        setup.objects[0].role = Role::Proved;
        setup
    };
    let outcome = proved(1).check().unwrap();
    assert!(
        outcome.findings.is_empty() && outcome.rounds == 1 && outcome.private_bytes < 4 * ELEMENTS
    );
    assert_eq!(proved(0).findings(), [(Warps, ReadWrite)]);

    let mut setup = Setup::new("reduce", 3, 128, [1, 0]);
    setup.proved_shared.push("s".into());
    assert_eq!(setup.findings(), []);
}

#[test]
fn lanes_of_one_store_are_compared() {
    assert_eq!(Setup::new("lanes", 1, 32, [0, 0]).findings(), [(Lanes, WriteWrite)]);
    assert_eq!(Setup::new("lanes", 1, 32, [1, 0]).findings(), [(Lanes, SameValue)]);
}

#[test]
fn the_papers_false_negatives_are_missed() {
    for (kernel, a) in [("undone_write", 1), ("undone_write", 0), ("writes_the_union", 0)] {
        assert_eq!(Setup::new(kernel, 1, 64, [a, 0]).findings(), [], "{kernel} {a}");
    }
}

#[test]
fn two_copies_find_a_race_between_any_of_960_warps() {
    let check = |kernel, pair: [i32; 2], copies: u64| {
        let mut setup = Setup::new(kernel, 30, 1024, pair).assembled_if(pair[0] < 0);
        // One page of shared memory may come on top.
        setup.memory_limit = copies * (4 * ELEMENTS + 256);
        let outcome = setup.check().unwrap();
        assert!(outcome.private_bytes <= setup.memory_limit && outcome.stopped.is_none());
        outcome
    };
    for (copies, rounds) in [(31, 2), (10, 3), (6, 4), (4, 5), (2, 10)] {
        let clean = check("planted", [-1, 0], copies);
        assert_eq!((clean.rounds, clean.findings), (rounds, Vec::new()));
    }
    assert_eq!(check("planted_read", [-1, 0], 2).findings, []);
    // A pair is first told apart in the round of the highest bit in which it differs.
    for bit in 0..10 {
        let pair = [(bit * 97) % 448, ((bit * 97) % 448) ^ (1 << bit)];
        let first = check("planted", pair, 2).findings.remove(0);
        assert_eq!(
            (first.level, first.kind, first.round),
            (GridWarps, WriteWrite, 10 - bit as u32)
        );
    }
    for (pair, level) in
        [([0, 959], Blocks), ([928, 927], Blocks), ([959, 958], Warps), ([32, 48], Warps)]
    {
        let findings = check("planted_read", pair, 2).findings;
        assert!(findings.iter().any(|it| (it.level, it.kind) == (level, ReadWrite)), "{pair:?}");
    }
}

#[test]
fn room_for_one_copy_is_refused() {
    let mut setup = Setup::new("planted", 2, 64, [-1, 0]);
    setup.memory_limit = 4 * ELEMENTS;
    assert!(
        matches!(setup.check(), Err(Error::MemoryLimit { needed, .. }) if needed == 8 * ELEMENTS)
    );
}

#[test]
fn a_racy_kernel_gives_the_same_bytes_for_every_schedule() {
    let setup = |seed| {
        let mut setup = Setup::new("chaos", 6, 128, [0, 0]).assembled_if(seed == 0);
        setup.launch.seed = seed;
        setup
    };
    let outputs: HashSet<_> = (0..20).map(|seed| setup(seed).deterministic_output()).collect();
    assert_eq!(outputs.len(), 1);
    if std::env::var_os("LDLS_TEST_HELPER").is_none() {
        let plain: HashSet<_> = (0..20).map(|seed| setup(seed).plain_output()).collect();
        assert!(plain.len() > 1, "the seeds must matter for this to show anything");
    }
}

#[test]
fn atomics_on_a_target_are_declined() {
    assert!(matches!(Setup::new("counts", 2, 64, [0, 0]).check(), Err(Error::Declined(_))));
}
