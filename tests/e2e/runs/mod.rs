//! `--run` and `--run-main`.

mod cuda_device;
mod cuda_programs;
mod excerpts;
mod failures;
mod guesses;
mod kernels;
mod openmp;
mod programs;

use serde_json::Value;

use crate::support::Output;

impl Output {
    /// The diagnostics of a region that are about races or faults.
    fn findings(&self, region: &str) -> Vec<Value> {
        let all = self.json()["diagnostics"].as_array().unwrap().clone();
        all.into_iter()
            .filter(|it| it["region"] == region && it["code"] != "not-analyzed")
            .collect()
    }

    /// "severity status" for each of a region's findings.
    pub fn statuses(&self, region: &str) -> Vec<String> {
        let mut statuses: Vec<String> = self.findings(region).iter().map(status).collect();
        statuses.dedup();
        statuses
    }

    #[track_caller]
    fn region(&self, name: &str) -> Value {
        let regions = self.json()["regions"].as_array().unwrap().clone();
        regions
            .into_iter()
            .find(|region| region["name"] == name)
            .unwrap_or_else(|| panic!("{self:#?}"))
    }

    /// The lines that confirmed races touch, sorted.
    fn confirmed_lines(&self) -> Vec<u64> {
        let all = self.json()["diagnostics"].as_array().unwrap().clone();
        let confirmed = all.iter().filter(|it| status(it) == "error confirmed");
        let accesses = confirmed.flat_map(|it| it["accesses"].as_array().unwrap());
        let mut lines: Vec<u64> = accesses.map(|access| access["line"].as_u64().unwrap()).collect();
        lines.sort();
        lines.dedup();
        lines
    }
}

fn status(diagnostic: &Value) -> String {
    let status = diagnostic["run"]["status"].as_str().unwrap_or("not run");
    format!("{} {status}", diagnostic["severity"].as_str().unwrap())
}

/// A `.npy` file of 64-bit integers, as NumPy saves by default.
fn npy(values: impl Iterator<Item = i64>) -> Vec<u8> {
    let data: Vec<u8> = values.flat_map(i64::to_le_bytes).collect();
    let header =
        format!("{{'descr': '<i8', 'fortran_order': False, 'shape': ({},), }}", data.len() / 8);
    [b"\x93NUMPY\x01\x00\x76\x00", format!("{header:117}\n").as_bytes(), &data].concat()
}
