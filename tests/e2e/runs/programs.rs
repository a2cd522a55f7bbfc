//! What `--run-main` does for any program, and when it misbehaves.

use std::path::Path;
use std::time::Duration;

use crate::support::Project;

/// Races on line 13 and then, inside the region, does what its argument says.
const MISBEHAVES: &str = "#include <omp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>
volatile int shared, *null;
int main(int argc, char **argv) {
  int child = fork(), arrived = 0;
  if (!child) for (;;) pause();
  fprintf(stderr, \"child %d\\n\", child);
#pragma omp parallel num_threads(argc)
  {
    shared = omp_get_thread_num();
    __atomic_fetch_add(&arrived, 1, __ATOMIC_RELAXED);
    while (__atomic_load_n(&arrived, __ATOMIC_RELAXED) < argc) usleep(100);
    if (omp_get_thread_num() == 0) switch (argv[1][0]) {
      case 'c': *null = 1;
      case 'h': signal(SIGTERM, SIG_IGN); for (;;) pause();
      case 'f': for (;;) printf(\"%9999d\\n\", 0);
      case 'e': exit(3);
    }
  }
}";

#[test]
fn a_program_that_ends_badly_leaves_its_races_and_no_process() {
    let project = Project::new(&[("a.c", MISBEHAVES)]);
    for (flags, message) in [
        ("-- crash", "crashed, with signal: 11"),
        ("--timeout 2 -- hang", "timed out"),
        ("-- flood", "flooded its output"),
        ("-- exit", "exited with status 3"),
    ] {
        let mut output = project.check(&format!("--run-main a.c {flags}"));
        assert!(output.stderr.len() < 5 << 20);
        output.stderr.retain(|c| c != ' ');
        assert!(output.stderr.contains(&message.replace(' ', "")), "{output:#?}");
        assert_eq!((output.status, output.confirmed_lines()), (1, vec![13]), "{output:#?}");

        let child = output.stderr.lines().find_map(|line| line.strip_prefix("child")).unwrap();
        let has_ended = |_| {
            // A killed process needs the CPU once more to go.
            std::thread::sleep(Duration::from_millis(10));
            let state = std::fs::read_to_string(Path::new("/proc").join(child).join("stat"));
            state.is_err() || state.unwrap().contains(") Z ")
        };
        assert!((0..1000).any(has_ended), "{flags}");
    }
}

#[test]
fn several_sources_are_one_program_and_its_output_goes_to_stderr() {
    let project = Project::new(&[
        (
            "main file.c",
            "#include <stdio.h>\nvoid count(int *);\nint main(int argc, char **argv) {\n  int n = 0;\n#pragma omp parallel num_threads(2)\n  count(&n);\n  printf(\"got %s\\n\", argv[1]);\n}",
        ),
        ("count.c", "void count(int *n) {\n  *n += STEP(1, 2);\n}"),
    ]);
    let output = project.check("--run-main -D'STEP(a,b)=a+b' 'main file.c' count.c -- 'a b'");
    assert!(output.stderr.contains("got a b"), "{output:#?}");
    assert_eq!(output.confirmed_lines(), [2], "{output:#?}");
}

#[test]
fn a_program_that_cannot_be_run_is_a_failure() {
    for (source, cause) in [
        ("int main(void) { return }", "a.c:1"),
        ("int f(void) { return 0; }", "no `main`"),
        (
            "void cube(void);\nint main(void) { cube(); }",
            "called `cube`, which none of the sources defines",
        ),
        ("#include <stdlib.h>\nint main(void) { abort(); }", "crashed"),
    ] {
        Project::new(&[("a.c", source)]).check("--run-main a.c").assert_fails_with(cause);
    }
}
