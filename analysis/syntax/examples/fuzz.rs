//! Mutation fuzzer: `fuzz preprocessor|pragma|parser SECONDS [SEED]`.
//!
//! An input that panics is printed and ends the run. The seed of a slow one is noted.

#[path = "../tests/syntax/mutate.rs"]
mod mutate;

use std::process::ExitCode;
use std::time::{Duration, Instant};

const SLOW: Duration = Duration::from_secs(20);

fn fuzz(corpus: &[&str], duration: Duration, first_seed: u64) -> ExitCode {
    let start = Instant::now();
    let mut seed = first_seed;
    while start.elapsed() < duration {
        let (name, text) = mutate::input(corpus, seed);
        let began = Instant::now();
        if std::panic::catch_unwind(|| mutate::exercise(name, &text)).is_err() {
            println!("seed {seed} fails as {name}:\n{text}");
            return ExitCode::FAILURE;
        } else if began.elapsed() > SLOW {
            println!("seed {seed} took {:?}", began.elapsed());
        }
        seed += 1;
    }
    println!("{} inputs passed", seed - first_seed);
    ExitCode::SUCCESS
}

fn main() -> ExitCode {
    let args: Vec<String> = std::env::args().skip(1).collect();
    let number = |index: usize| args.get(index).and_then(|arg| arg.parse().ok());
    let corpus =
        mutate::CORPORA.iter().find(|(name, _)| args.first().is_some_and(|arg| arg == name));
    let (Some(&(_, corpus)), Some(seconds), seed) = (corpus, number(1), number(2).unwrap_or(0))
    else {
        eprintln!("usage: fuzz preprocessor|pragma|parser SECONDS [SEED]");
        return ExitCode::from(2);
    };
    let thread = std::thread::Builder::new().stack_size(64 << 20);
    let thread = thread.spawn(move || fuzz(corpus, Duration::from_secs(seconds), seed));
    thread.ok().and_then(|thread| thread.join().ok()).unwrap_or(ExitCode::FAILURE)
}
