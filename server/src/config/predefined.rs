//! The macros that gcc's flags define on x86-64.

/// Each instruction set as `-m` names it, its macro, and the sets that it brings with it.
const SETS: [(&str, &str, &[&str]); 29] = [
    ("sse3", "SSE3", &[]),
    ("ssse3", "SSSE3", &["sse3"]),
    ("sse4.1", "SSE4_1", &["ssse3"]),
    ("sse4.2", "SSE4_2", &["sse4.1", "popcnt"]),
    ("sse4", "SSE4_2", &["sse4.2"]),
    ("avx", "AVX", &["sse4.2"]),
    ("avx2", "AVX2", &["avx"]),
    ("fma", "FMA", &["avx"]),
    ("f16c", "F16C", &["avx"]),
    ("avxvnni", "AVXVNNI", &["avx2"]),
    ("avx512f", "AVX512F", &["avx2"]),
    ("avx512cd", "AVX512CD", &["avx512f"]),
    ("avx512bw", "AVX512BW", &["avx512f"]),
    ("avx512dq", "AVX512DQ", &["avx512f"]),
    ("avx512vl", "AVX512VL", &["avx512f"]),
    ("avx512vnni", "AVX512VNNI", &["avx512f"]),
    ("avx512vbmi", "AVX512VBMI", &["avx512bw"]),
    ("avx512bf16", "AVX512BF16", &["avx512bw"]),
    ("avx512fp16", "AVX512FP16", &["avx512bw"]),
    ("avx512vpopcntdq", "AVX512VPOPCNTDQ", &["avx512f"]),
    ("amx-tile", "AMX_TILE", &[]),
    ("amx-int8", "AMX_INT8", &[]),
    ("amx-bf16", "AMX_BF16", &[]),
    ("popcnt", "POPCNT", &[]),
    ("lzcnt", "LZCNT", &[]),
    ("bmi", "BMI", &[]),
    ("bmi2", "BMI2", &[]),
    ("aes", "AES", &[]),
    ("pclmul", "PCLMUL", &[]),
];

/// The names that `-march` takes, and their sets or the processors that they extend.
const PROCESSORS: [(&str, &str); 12] = [
    ("x86-64 k8", ""),
    ("core2", "ssse3"),
    ("x86-64-v2 nehalem corei7 westmere", "sse4.2"),
    ("sandybridge corei7-avx", "avx"),
    ("ivybridge core-avx-i", "f16c"),
    (
        "x86-64-v3 haswell core-avx2 broadwell skylake znver1 znver2 znver3",
        "avx2 fma f16c bmi bmi2 lzcnt",
    ),
    ("alderlake raptorlake meteorlake", "haswell avxvnni"),
    ("x86-64-v4 skylake-avx512", "haswell avx512cd avx512bw avx512dq avx512vl"),
    ("cascadelake", "x86-64-v4 avx512vnni"),
    (
        "icelake-client icelake-server tigerlake rocketlake",
        "cascadelake avx512vbmi avx512vpopcntdq",
    ),
    ("znver4 znver5", "icelake-server avx512bf16"),
    (
        "sapphirerapids emeraldrapids graniterapids",
        "znver4 avxvnni avx512fp16 amx-tile amx-int8 amx-bf16",
    ),
];

/// The instruction sets that a command's flags add to the baseline.
#[derive(Debug, Default)]
pub struct Target {
    processor: Vec<&'static str>,
    /// `-mavx2` or `-mno-avx2`, in order. They win over `-march`, wherever it stands.
    switches: Vec<(&'static str, bool)>,
}

/// With all that they bring.
fn sets_of(name: &str) -> Vec<&'static str> {
    if let Some((_, parts)) = PROCESSORS.iter().find(|it| it.0.split(' ').any(|it| it == name)) {
        return parts.split_whitespace().flat_map(sets_of).collect();
    }
    let own = SETS.iter().filter(|it| it.0 == name);
    own.flat_map(|it| it.2.iter().flat_map(|it| sets_of(it)).chain([it.0])).collect()
}

fn native_sets() -> Vec<&'static str> {
    let listed = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let plain = |name: &str| name.replace(['.', '_', '-'], "");
    let flags =
        listed.lines().find(|line| line.starts_with("flags")).unwrap_or_default().split(' ');
    let renamed = |name| match name {
        "bmi1" => "bmi",
        "abm" => "lzcnt",
        "pclmulqdq" => "pclmul",
        other => other,
    };
    let flags: Vec<_> = flags.map(renamed).map(plain).collect();
    SETS.iter().filter(|it| flags.contains(&plain(it.0))).flat_map(|it| sets_of(it.0)).collect()
}

impl Target {
    /// Says whether `flag` chooses instructions.
    pub fn take(&mut self, flag: &str) -> bool {
        let Some(name) = flag.strip_prefix("-m") else { return false };
        if let Some(processor) = name.strip_prefix("arch=") {
            let is_known = processor == "native"
                || PROCESSORS.iter().any(|it| it.0.split(' ').any(|it| it == processor));
            self.processor = if processor == "native" { native_sets() } else { sets_of(processor) };
            return is_known;
        }
        let set = SETS.iter().find(|it| it.0 == name.strip_prefix("no-").unwrap_or(name));
        self.switches.extend(set.map(|it| (it.0, !name.starts_with("no-"))));
        set.is_some()
    }

    pub fn macros(&self) -> Vec<String> {
        let mut sets = self.processor.clone();
        for &(name, is_on) in &self.switches {
            match is_on {
                true => sets.extend(sets_of(name)),
                false => sets.retain(|it| !sets_of(it).contains(&name)),
            }
        }
        SETS.iter().filter(|it| sets.contains(&it.0)).map(|it| format!("__{}__", it.1)).collect()
    }
}

/// What a compiler defines with no flag, beyond what ldls always does.
pub fn of_compiler(is_clang: bool) -> Vec<String> {
    let clang =
        ["__clang__", "__clang_major__=18", "__clang_minor__=0"].into_iter().filter(|_| is_clang);
    ["__MMX__", "__SSE__", "__SSE2__"].into_iter().chain(clang).map(String::from).collect()
}

/// For `-std=`. `None` is a standard that defines no such macro, or that is not known.
pub fn of_standard(name: &str) -> Option<String> {
    let year = name.rsplit(|it: char| "cu+:".contains(it)).next()?;
    let value = match (name.contains("++"), year) {
        (true, "98" | "03") => 199711,
        (true, "11" | "0x") => 201103,
        (true, "14" | "1y") => 201402,
        (true, "17" | "1z") => 201703,
        (true, "20" | "2a") => 202002,
        (true, "23" | "2b") => 202302,
        (true, "26" | "") => 202400,
        (false, "99" | "9x" | "1999") => 199901,
        (false, "11" | "1x" | "2011") => 201112,
        (false, "17" | "18" | "2017" | "2018") => 201710,
        (false, "23" | "2x" | "2024") => 202311,
        _ => return None,
    };
    Some(format!(
        "{}={value}L",
        if name.contains("++") { "__cplusplus" } else { "__STDC_VERSION__" }
    ))
}

pub fn of_switch(flag: &str) -> &'static [&'static str] {
    match flag {
        "-Ofast" => &["__OPTIMIZE__", "__FAST_MATH__"],
        "-O" | "-O1" | "-O2" | "-O3" | "-Og" | "-Os" | "-Oz" => &["__OPTIMIZE__"],
        "-ffast-math" => &["__FAST_MATH__"],
        "-pthread" => &["_REENTRANT"],
        "-rdc=true" | "--relocatable-device-code=true" | "-dc" | "--device-c" => {
            &["__CUDACC_RDC__"]
        }
        "--expt-relaxed-constexpr" | "-expt-relaxed-constexpr" => &["__CUDACC_RELAXED_CONSTEXPR__"],
        "--extended-lambda"
        | "-extended-lambda"
        | "--expt-extended-lambda"
        | "-expt-extended-lambda" => &["__CUDACC_EXTENDED_LAMBDA__"],
        _ => &[],
    }
}
