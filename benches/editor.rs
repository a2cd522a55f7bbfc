//! Times edits in files of five shapes, each beside a file that has only the edited region, and
//! follows the server's memory.
//!
//! `cargo bench --bench editor -- [-IDIR | -DNAME]... FILE...` types a race into real files instead,
//! beside `nvcc -ptx` of one small kernel.

#[allow(dead_code)]
#[path = "../tests/e2e/client.rs"]
mod client;

use std::path::Path;
use std::process::Command;
use std::time::Instant;

use client::{Client, position, uri};
use ldls_toolchain::Nvcc;
use serde_json::{Value, json};

const EDITS: usize = 500;
const MANY_EDITS: usize = 10_000;
const REPEATS: usize = 5;

/// A tiled product, a reduction and their launches. `KERNEL` stands for a number.
const KERNELS: &str = include_str!("kernels.cu.in");
const FUNCTION: &str = include_str!("function.c.in");

/// A line to edit, and what it becomes. `INDEX` is the third for no race, and `0` for one.
type Edit = [&'static str; 3];
const IN_KERNEL: Edit = [
    "    tile[ty][tx] = a[row * n + step + tx] * 1;",
    "    tile[INDEX][tx] = a[row * n + step + tx + NUMBER] * ty;",
    "ty",
];
const IN_FUNCTION: Edit =
    ["    b[i] = left + right;", "    b[INDEX] = left + right * NUMBER;", "i"];

/// `LDLS` names another build to measure.
fn ldls() -> Command {
    Command::new(std::env::var_os("LDLS").unwrap_or(env!("CARGO_BIN_EXE_ldls").into()))
}

fn milliseconds(work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64() * 1000.0
}

fn median(mut times: Vec<f64>) -> f64 {
    times.sort_by(f64::total_cmp);
    times[times.len() / 2]
}

/// Resident memory in MiB, and CPU time in milliseconds.
fn usage(pid: u32) -> (f64, f64) {
    let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).unwrap();
    let field = |number: usize| stat.split(' ').nth(number - 1).unwrap().parse::<f64>().unwrap();
    (field(24) * 4096.0 / f64::from(1 << 20), (field(14) + field(15)) * 10.0)
}

/// The CPU time and the median time of an edit, and the memory after 100 edits and after all.
fn edit(name: &str, text: &str, [old, new, own]: Edit, count: usize) -> [f64; 4] {
    let folder = tempfile::tempdir().unwrap();
    let item = "#define LIMIT_N (N + 1)\nstruct ItemN {\n  int key;\n  float weight[4];\n};\n\
        inline int scale_N(const ItemN &item) {\n  return item.key * LIMIT_N;\n}\n";
    std::fs::write(folder.path().join("large.h"), repeated(item, "N", 5000)).unwrap();
    let (mut client, _) = Client::start(ldls(), json!({}));
    let uri = uri(&folder.path().join(name));
    client.open(&uri, text);
    assert!(client.diagnostics(&uri).is_empty());
    let lines = Vec::from_iter((0..).zip(text.lines()).filter(|it| it.1 == old).map(|it| it.0));
    let (line, pid) = (lines[lines.len() / 2], client.server.id());
    let (mut times, mut early_memory, cpu_before) = (Vec::new(), 0.0, usage(pid).1);
    for number in 1..=count {
        // No text comes twice, so no cache can answer. Each second edit makes a race.
        let is_racy = number % 2 == 0;
        let new = new
            .replace("INDEX", if is_racy { "0" } else { own })
            .replace("NUMBER", &number.to_string());
        times.push(milliseconds(|| {
            client.replace(&uri, position(line, 0), position(line, u32::MAX), &new);
            assert_eq!(client.diagnostics(&uri).is_empty(), !is_racy);
        }));
        early_memory = if number == 100 { usage(pid).0 } else { early_memory };
    }
    let (memory, cpu) = usage(pid);
    [(cpu - cpu_before) / count as f64, median(times), early_memory, memory]
}

fn repeated(text: &str, marker: &str, count: usize) -> String {
    (0..count).map(|number| text.replace(marker, &number.to_string())).collect()
}

fn shapes() {
    let (kernels, functions) =
        (|n| repeated(KERNELS, "KERNEL", n), |n| repeated(FUNCTION, "NUMBER", n));
    let pair = kernels(1);
    let (product, launch) =
        (pair.split("\n\n").next().unwrap(), pair.split("\n\n").nth(2).unwrap());
    let one = format!("{product}\n{}", launch.replace("total_0<<<tiles, 256>>>(c, out);", ""));
    let of_kernels = vec![
        ("one kernel", one),
        ("100 kernels", kernels(50)),
        ("100 kernels and a pragma", kernels(50) + &functions(1)),
        ("2 under a 40,000-line header", format!("#include \"large.h\"\n{pair}")),
    ];
    let of_functions = vec![
        ("one OpenMP function", functions(1)),
        ("100 OpenMP functions", functions(100)),
        ("100 methods of one class", format!("struct Smoother {{\n{}}};\n", functions(100))),
    ];
    println!("{:<30} {:>11} {:>10} {:>7}", "", "CPU ms/edit", "median ms", "ratio");
    for (file, change, texts) in
        [("a.cu", IN_KERNEL, of_kernels), ("a.cpp", IN_FUNCTION, of_functions)]
    {
        let mut alone = None;
        for (name, text) in texts {
            let [cpu, time, ..] = edit(file, &text, change, EDITS);
            println!(
                "{name:<30} {cpu:>11.1} {time:>10.1} {:>7.1}",
                cpu / *alone.get_or_insert(cpu)
            );
        }
    }
    let [.., early, late] = edit("a.cu", &kernels(50), IN_KERNEL, MANY_EDITS);
    println!(
        "memory: {early:.0} MiB after 100 edits, {late:.0} after {MANY_EDITS}: {:.2}",
        late / early
    );
}

fn nvcc_milliseconds() -> f64 {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("a.cu"), "__global__ void k(int *p) { p[threadIdx.x] = 1; }")
        .unwrap();
    let mut nvcc = Command::new(Nvcc::find(None).unwrap().path());
    nvcc.current_dir(folder.path()).args(["-ptx", "a.cu"]);
    median(
        (0..REPEATS).map(|_| milliseconds(|| assert!(nvcc.status().unwrap().success()))).collect(),
    )
}

/// Types at the start of the body of the file's first kernel or parallel loop. `None` if it has none.
fn typed_race(path: &Path, flags: &[String]) -> Option<f64> {
    let text = std::fs::read_to_string(path).unwrap();
    let start = text.find("__global__").or_else(|| text.find("#pragma omp parallel"))?;
    let body = start + text[start..].find("{\n")?;
    let line = text[..=body].lines().count() as u32;
    let race = match text.contains("__global__") {
        true => "__shared__ int typed; typed = threadIdx.x + NUMBER;",
        false => "static int typed; typed += NUMBER;",
    };
    let values = |flag| Vec::from_iter(flags.iter().filter_map(|it| it.strip_prefix(flag)));
    let folders =
        Vec::from_iter(values("-I").into_iter().map(|it| std::path::absolute(it).unwrap()));
    let options = json!({ "includeDirs": folders, "defines": values("-D") });
    let root = uri(&std::env::current_dir().unwrap());
    let (mut client, _) =
        Client::start(ldls(), json!({ "rootUri": root, "initializationOptions": options }));
    let uri = uri(&std::path::absolute(path).unwrap());
    client.open(&uri, &[&text[..body + 2], "\n", &text[body + 2..]].concat());
    client.diagnostics(&uri);
    let mut is_shown = true;
    let times = (1..=REPEATS).map(|number| {
        milliseconds(|| {
            let new = race.replace("NUMBER", &number.to_string());
            client.replace(&uri, position(line, 0), position(line, u32::MAX), &new);
            is_shown &= client
                .diagnostics(&uri)
                .iter()
                .any(|it: &Value| it["range"]["start"]["line"] == line);
        })
    });
    Some(median(times.collect())).filter(|_| is_shown)
}

fn main() {
    let args = std::env::args().skip(1).filter(|arg| arg != "--bench");
    let (flags, files): (Vec<_>, Vec<_>) = args.partition(|arg| arg.starts_with('-'));
    if files.is_empty() {
        return shapes();
    }
    let nvcc = nvcc_milliseconds();
    for file in files {
        match typed_race(Path::new(&file), &flags) {
            Some(time) => {
                println!("{file}: {time:.0} ms, {:.2} of nvcc's {nvcc:.0} ms", time / nvcc)
            }
            None => println!("{file}: no race could be typed"),
        }
    }
}
