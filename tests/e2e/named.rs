//! In the files of tests/cases/named, a region's name says its verdict: `racy` has a finding,
//! `unseen` is unknown, and any other is proved.

use std::fs;
use std::path::Path;

use crate::support::Project;

#[test]
fn each_region_has_the_verdict_that_its_name_says() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/cases/named");
    let mut wrong = Vec::new();
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_name().unwrap().to_str().unwrap();
        let project = Project::new(&[(name, &fs::read_to_string(&path).unwrap())]);
        let output = project.check(&format!("--no-fixes {name}"));
        let regions = output.each("regions", "name");
        assert!(!regions.is_empty(), "{output:#?}");
        for (region, verdict) in regions.iter().zip(output.each("regions", "verdict")) {
            let is_right = match verdict.as_str() {
                "race" | "possible-race" => region.contains("racy"),
                "unknown" => region.contains("unseen"),
                _ => !region.contains("racy") && !region.contains("unseen"),
            };
            wrong.extend((!is_right).then(|| format!("{name}: {region} is {verdict}")));
        }
    }
    assert_eq!(wrong, [""; 0]);
}
