//! Times edits to one kernel of a 2,000-line file, from the change to the published diagnostics,
//! and follows the server's memory. The peer is a cold `ldls --check` of the same file.

#[allow(dead_code)]
#[path = "../tests/e2e/client.rs"]
mod client;

use std::process::Command;
use std::time::Instant;

use client::{Client, position, uri};
use serde_json::json;

const LINES: usize = 2000;
const EDITS: usize = 5000;
const EDITS_PER_ROW: usize = 1000;
const EDITED_LINE: &str = "    tile[ty][tx] = a[row * n + step + tx] * 1;";

/// A tiled product, a reduction and their launches. `KERNEL` stands for a number.
const UNIT: &str = include_str!("kernels.cu.in");

/// `LDLS` names another build to measure.
fn ldls() -> Command {
    Command::new(std::env::var_os("LDLS").unwrap_or(env!("CARGO_BIN_EXE_ldls").into()))
}

fn milliseconds(work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64() * 1000.0
}

fn percentile(times: &[f64], percent: usize) -> f64 {
    let mut times = times.to_vec();
    times.sort_by(f64::total_cmp);
    times[(times.len() - 1) * percent / 100]
}

/// Resident memory in MiB, and CPU time in milliseconds.
fn usage(pid: u32) -> (f64, f64) {
    let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).unwrap();
    let field = |number: usize| stat.split(' ').nth(number - 1).unwrap().parse::<f64>().unwrap();
    (field(24) * 4096.0 / f64::from(1 << 20), (field(14) + field(15)) * 10.0)
}

fn main() {
    let units = LINES / UNIT.lines().count();
    let text: String =
        (0..units).map(|number| UNIT.replace("KERNEL", &number.to_string())).collect();
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("kernels.cu");
    std::fs::write(&path, &text).unwrap();
    let cold = milliseconds(|| {
        assert!(ldls().arg("--check").arg(&path).status().unwrap().success());
    });
    println!("cold check of {} lines: {cold:.0} ms", text.lines().count());

    let (mut client, _) = Client::start(ldls(), json!({}));
    let uri = uri(&path);
    client.open(&uri, &text);
    assert!(client.diagnostics(&uri).is_empty());
    let candidates = (0..).zip(text.lines()).filter(|(_, line)| *line == EDITED_LINE);
    let line = candidates.map(|(number, _)| number).nth(units / 2).unwrap();

    println!(
        "{:>6} {:>10} {:>8} {:>12} {:>11}",
        "edits", "median ms", "p95 ms", "CPU ms/edit", "memory MiB"
    );
    let mut times = Vec::new();
    let (_, mut cpu_before) = usage(client.server.id());
    for edit in 1..=EDITS {
        // No text comes twice, so no cache can answer. Each second edit makes a race.
        let is_racy = edit % 2 == 0;
        let row = if is_racy { "0" } else { "ty" };
        let new = format!("    tile[{row}][tx] = a[row * n + step + tx + {edit}] * ty;");
        times.push(milliseconds(|| {
            client.replace(&uri, position(line, 0), position(line, u32::MAX), &new);
            assert_eq!(client.diagnostics(&uri).is_empty(), !is_racy);
        }));
        if edit % EDITS_PER_ROW == 0 {
            let [median, p95] =
                [50, 95].map(|rank| percentile(&times[edit - EDITS_PER_ROW..], rank));
            let (memory, cpu) = usage(client.server.id());
            let cpu_per_edit = (cpu - cpu_before) / EDITS_PER_ROW as f64;
            println!("{edit:>6} {median:>10.1} {p95:>8.1} {cpu_per_edit:>12.1} {memory:>11.1}");
            cpu_before = cpu;
        }
    }
    let p95 = percentile(&times, 95);
    println!("p95 of all edits: {p95:.1} ms, {:.3} of the cold check", p95 / cold);
}
