//! Mutates PTX, and gives each mutant to the parser, the printer, the CPU device and the monitor.
//!
//! `cargo run -p ldls-cpu --example fuzz_ptx -- SECONDS FILE.ptx...`; `FUZZ_SEED` varies the mutants.
//! One that panics, is slow, or does not survive printing is written to the temporary folder.

use std::panic::catch_unwind;
use std::time::{Duration, Instant};

use ldls_cpu::{CpuDevice, MonitorOptions};
use ldls_device::{Device, Launch};
use ldls_ptx::{Function, Module};
use rustix::time::{ClockId, clock_gettime};

const SLOW_SECONDS: i64 = 5;
const ODD_TOKENS: &str = "0 1 -1 32 64 1024 4294967295 2147483648 9223372036854775807 0xFFFFFFFFFFFFFFFF \
    0f7FC00000 _ { } [ ] ( ) ; , : < > | ! @ \" é b8 b128 f16x2 pred v4 v8 shared local param const reg /*";

struct Random(u64);

impl Random {
    fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (self.0 >> 33) as usize % bound.max(1)
    }
}

/// Names and numbers, and each other character on its own.
fn tokens(text: &str) -> Vec<&str> {
    let in_word = |c: char| c.is_ascii_alphanumeric() || "_$%".contains(c);
    let pieces = text.split_inclusive(|c| !in_word(c));
    let halves = pieces.flat_map(|piece| {
        <[&str; 2]>::from(piece.split_at(piece.trim_end_matches(|c| !in_word(c)).len()))
    });
    halves.filter(|token| !token.is_empty()).collect()
}

fn mutate(original: &[&str], random: &mut Random) -> String {
    let (mut tokens, odd) = (original.to_vec(), ODD_TOKENS.split_whitespace().collect::<Vec<_>>());
    for _ in 0..=random.below(4) {
        let at = random.below(tokens.len());
        let near = (at + random.below(600)).saturating_sub(300).min(tokens.len() - 1);
        let line = |at: usize| {
            let start = tokens[..at].iter().rposition(|&token| token == "\n").unwrap_or(0);
            start..at + tokens[at..].iter().position(|&token| token == "\n").unwrap_or(0)
        };
        let (own_line, other_line) = (line(at), tokens[line(near)].to_vec());
        let first = tokens[at].chars().next();
        match random.below(8) {
            0 => tokens[at] = odd[random.below(odd.len())],
            1 => drop(tokens.splice(own_line, [" "])),
            2 => drop(tokens.splice(own_line.end..own_line.end, other_line)),
            3 if first.is_some_and(|c| c.is_ascii_digit()) => tokens[at] = odd[random.below(10)],
            // A token of the same sort mostly keeps the text valid, so that it gets to run.
            _ => {
                let sort = |c: Option<char>| {
                    c.map(|c| {
                        if c.is_ascii_alphabetic() {
                            'a'
                        } else if c.is_ascii_digit() {
                            '0'
                        } else {
                            c
                        }
                    })
                };
                tokens[at] = tokens[near..]
                    .iter()
                    .find(|token| sort(token.chars().next()) == sort(first))
                    .unwrap_or(&"");
            }
        }
    }
    tokens.concat()
}

fn run(module: &Module, kernel: &Function) -> Option<()> {
    let mut device = CpuDevice::new().with_cores(1).with_memory_limit(64 << 20);
    let id = device.load(module).ok()?;
    let pointer = device.allocate(1 << 16).ok()?.address.to_le_bytes();
    let argument =
        |size: u64| if size == 8 { pointer.to_vec() } else { vec![1; size.min(1 << 16) as usize] };
    let args = kernel.params.iter().map(|param| argument(param.size())).collect();
    let launch = Launch::new(id, kernel.name.as_str(), [2, 1, 1], [64, 1, 1], args);
    device
        .monitor(
            &Launch { max_steps: 20_000, shared_bytes: 1024, ..launch },
            &MonitorOptions::default(),
        )
        .ok()
        .map(drop)
}

/// Returns whether the text parsed.
fn exercise(text: &str) -> bool {
    let Ok(module) = ldls_ptx::parse(text) else { return false };
    let printed = module.to_string();
    assert!(
        ldls_ptx::parse(&printed).is_ok_and(|again| again.to_string() == printed),
        "printing changes the module"
    );
    module.kernels().for_each(|kernel| _ = run(&module, kernel));
    true
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut args = std::env::args().skip(1);
    let duration =
        Duration::from_secs(args.next().ok_or("usage: fuzz_ptx SECONDS FILE.ptx...")?.parse()?);
    let texts = args.map(std::fs::read_to_string).collect::<Result<Vec<_>, _>>()?;
    let corpus: Vec<Vec<&str>> =
        texts.iter().map(|text| tokens(text)).filter(|tokens| !tokens.is_empty()).collect();
    let seed = std::env::var("FUZZ_SEED").map_or(Ok(1), |seed| seed.parse())?;
    let (mut random, started) = (Random(seed), Instant::now());
    let (mut mutants, mut parsed, mut failures) = (0, 0, 0);
    while started.elapsed() < duration {
        let text =
            mutate(corpus.get(random.below(corpus.len())).ok_or("no PTX was given")?, &mut random);
        let before = clock_gettime(ClockId::ProcessCPUTime).tv_sec;
        let outcome = catch_unwind(|| exercise(&text));
        mutants += 1;
        parsed += u64::from(matches!(outcome, Ok(true)));
        if outcome.is_err() || clock_gettime(ClockId::ProcessCPUTime).tv_sec - before > SLOW_SECONDS
        {
            failures += 1;
            let path = std::env::temp_dir().join(format!("ldls-fuzz-{seed}-{failures}.ptx"));
            std::fs::write(&path, text)?;
            eprintln!("wrote {}", path.display());
        }
    }
    println!("{mutants} mutants, of which {parsed} parsed and ran; {failures} failed");
    if failures == 0 { Ok(()) } else { Err("some mutants failed".into()) }
}
