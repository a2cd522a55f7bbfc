use crate::{check, host, verdicts};
use ldls_analysis::{Cancelled, Code, Host, ProblemKind, Settings, Severity, Verdict};
use std::path::Path;
use std::sync::{Arc, Mutex};

const RACY: &str = "// ldls: block=2\n__global__ void k(int *p) {\n  p[0] = threadIdx.x;\n}\n";

#[test]
fn launches_of_one_kernel_make_one_region() {
    let report = check(
        "a.cu",
        "__global__ void k(int *p) { p[threadIdx.x % 32] += 1; }
         void host(int *p) { k<<<1, 32>>>(p); k<<<1, 64>>>(p); k<<<1, 128>>>(p); }",
    );
    assert_eq!(verdicts(&report), [("k", Verdict::Race)]);
    let launches = &report.regions[0].launches;
    assert_eq!(launches.iter().filter(|launch| launch.verdict == Verdict::Race).count(), 2);
    let [diagnostic] = &report.diagnostics[..] else { panic!("{report:?}") };
    assert_eq!(launches[diagnostic.launch.unwrap()].verdict, Verdict::Race);
}

#[test]
fn an_access_is_located_where_it_was_written() {
    let header = "#define AT(p) p[0]\n__device__ void set(int *q) { AT(q) = threadIdx.x; }";
    let main = "#include \"set.h\"\n// ldls: block=2\n__global__ void k(int *p) { set(p); }";
    let report =
        host(&[("a.cu", main), ("set.h", header)]).snapshot().check(Path::new("a.cu")).unwrap();
    let site = &report.diagnostics[0].finding.accesses[0];
    assert_eq!((site.place.path(), site.place.text()), (Path::new("set.h"), "p[0]"));
    assert_eq!(site.calls.iter().map(|call| call.text()).collect::<Vec<_>>(), ["set(p)", "AT(q)"]);
}

#[test]
fn a_fingerprint_follows_the_code_and_not_its_place() {
    let fingerprint = |top: &str, factor: u32| {
        let text = format!(
            "{top}__device__ float g() {{ return {factor}.f; }}\n__global__ void k(float *p) {{ p[threadIdx.x] = g(); }}"
        );
        check("a.cu", &text).regions[0].fingerprint
    };
    assert_eq!(fingerprint("", 1), fingerprint("int other;\n", 1));
    assert_ne!(fingerprint("", 1), fingerprint("", 2));
}

#[test]
fn ignore_comments_silence_their_rule_on_their_statement() {
    let codes = |comment: &str, is_above: bool| {
        let text = match is_above {
            true => RACY.replace("  p[0]", &format!("{comment}\n// why\n  p[0]")),
            false => RACY.replace(".x;", &format!(".x; {comment}")),
        };
        let report = check("a.cu", &text);
        assert_eq!(report.regions[0].verdict, Verdict::Race);
        (
            report.diagnostics.iter().map(|found| found.finding.code).collect::<Vec<_>>(),
            report.problems.len(),
        )
    };
    for is_above in [true, false] {
        assert_eq!(codes("// ldls: ignore[data-race] any will do", is_above), (vec![], 0));
        assert_eq!(codes("/* ldls: ignore[deadlock, data-race] */", is_above), (vec![], 0));
        assert_eq!(
            codes("// ldls: ignore[scoped-race]", is_above),
            (vec![Code::DataRace, Code::UnusedIgnore], 0)
        );
        assert_eq!(codes("// ldls: ignore[data-rase]", is_above), (vec![Code::DataRace], 1));
    }
    let elsewhere = RACY.replace("  p[0]", "  int a; // ldls: ignore[data-race]\n  p[0]");
    assert_eq!(check("a.cu", &elsewhere).diagnostics.len(), 2);
}

#[test]
fn a_header_is_loaded_once_and_again_when_it_is_reloaded() {
    let disk = Arc::new(Mutex::new((None::<String>, 0)));
    let shared = Arc::clone(&disk);
    let mut host = Host::new(move |path: &Path| {
        let mut disk = shared.lock().unwrap();
        disk.1 += 1;
        disk.0.clone().filter(|_| path == Path::new("inc/at.h"))
    });
    let main = Path::new("a.cu");
    host.set_file(main, "#include <at.h>\n// ldls: block=2 grid=1\n__global__ void k(int *p) { p[AT] = threadIdx.x; }");
    host.set_settings(main, Settings { include_dirs: vec!["inc".into()], ..Settings::default() });
    for _ in 0..2 {
        let report = host.snapshot().check(main).unwrap();
        assert_eq!(
            (report.problems[0].kind, report.problems[0].severity),
            (ProblemKind::MissingHeader, Severity::Info)
        );
        assert_ne!(report.regions[0].verdict, Verdict::RaceFree);
        assert!(report.dependencies.contains(&"inc/at.h".into()));
    }
    assert_eq!(disk.lock().unwrap().1, 1);
    disk.lock().unwrap().0 = Some("#define AT threadIdx.x".to_owned());
    host.reload_file(Path::new("inc/at.h"));
    let report = host.snapshot().check(main).unwrap();
    assert_eq!(
        (verdicts(&report), &report.problems[..]),
        (vec![("k", Verdict::RaceFree)], &[][..])
    );
}

#[test]
fn a_change_cancels_the_work_of_snapshots() {
    let mut host = host(&[("a.cu", RACY)]);
    let snapshot = host.snapshot();
    let worker = std::thread::spawn(move || {
        std::iter::repeat_with(|| snapshot.check(Path::new("a.cu"))).find_map(Result::err)
    });
    host.set_file(Path::new("a.cu"), "");
    assert_eq!(worker.join().unwrap(), Some(Cancelled));
    assert_eq!(host.snapshot().check(Path::new("a.cu")).unwrap().regions, []);
}

#[test]
fn an_aligned_field_moves_to_its_boundary() {
    let verdict = |index: u32| {
        let body = format!("if (threadIdx.x) p->b = 1; else ((char *)p)[{index}] = 2;");
        let text = format!(
            "struct S {{ char a; alignas(8) char b; }};\n// ldls: block=2 grid=1\n__global__ void k(S *p) {{ {body} }}"
        );
        check("a.cu", &text).regions[0].verdict
    };
    assert_eq!([verdict(1), verdict(8)], [Verdict::RaceFree, Verdict::Race]);
}
