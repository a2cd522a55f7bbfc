//! OpenMP programs under TARDIS, built with gcc and with clang.

use super::status;
use crate::support::{Output, Project};

const SCATTER: &str = "#include <stdio.h>
int idx[1000], out[1000];
int main(void) {
  for (int i = 0; i < 1000; i++) idx[i] = i;
  if (scanf(\"%d\", &idx[0]) != 1) return 1;
#pragma omp parallel for
  for (int i = 0; i < 1000; i++) out[idx[i]] = i;
#pragma omp parallel for
  for (int i = 0; i < 1000; i++) idx[i] = 0;
  return 0;
}";

/// Debian names the newest clang by its version only.
fn compilers() -> [[String; 2]; 2] {
    let programs = std::fs::read_dir("/usr/bin").unwrap().flatten();
    let names = programs.map(|entry| entry.file_name().to_string_lossy().into_owned());
    let suffix = names.filter_map(|name| Some(name.strip_prefix("clang++")?.to_owned())).max();
    let suffix = suffix.expect("these tests need clang");
    [["gcc".into(), "g++".into()], [format!("clang{suffix}"), format!("clang++{suffix}")]]
}

fn run_with([cc, cxx]: &[String; 2], name: &str, source: &str) -> Output {
    let project = Project::new(&[(name, source)]);
    let mut command = project.command();
    command.env("CC", cc).env("CXX", cxx).env_remove("OMP_NUM_THREADS");
    Output::of(command.args(["--check", "--run-main", "--monitor-all", "--format", "json", name]))
}

fn scatter(first_index: u32, flags: &str) -> Output {
    let project = Project::new(&[("a.c", SCATTER), ("input", &first_index.to_string())]);
    let mut command = project.command();
    command
        .stdin(std::fs::File::open(project.path("input")).unwrap())
        .env_remove("OMP_NUM_THREADS");
    Output::of(
        command
            .args(["--check", "--run-main", "--format", "json", "a.c"])
            .args(flags.split_whitespace()),
    )
}

fn statuses(output: &Output) -> Vec<String> {
    output.json()["diagnostics"].as_array().unwrap().iter().map(status).collect()
}

#[test]
fn races_between_logical_tasks_are_confirmed() {
    let source = include_str!("racy.c");
    let marked = (1..).zip(source.lines()).filter(|(_, line)| line.ends_with("// races"));
    let expected: Vec<u64> = marked.map(|(number, _)| number).collect();
    for compilers in compilers() {
        let output = run_with(&compilers, "a.c", source);
        assert_eq!(output.confirmed_lines(), expected, "{compilers:?}: {output:#?}");
    }
}

#[test]
fn a_program_may_configure_the_standard_library() {
    let source = "#define _GLIBCXX_DEBUG\n#include <vector>\nint main() {\nstd::vector<int> v(1);\n\
        #pragma omp parallel\nv[0]++;\n}";
    let output = run_with(&compilers()[0], "a.cpp", source);
    assert_eq!(output.confirmed_lines(), [6], "{output:#?}");
}

#[test]
fn correct_synchronisation_and_reused_memory_confirm_nothing() {
    for compilers in compilers() {
        let output = run_with(&compilers, "a.cpp", include_str!("synchronized.cpp"));
        assert!(output.status != 2 && output.stderr.contains(" 67 4 4 "), "{output:#?}");
        assert!(output.confirmed_lines().is_empty(), "{compilers:?}: {output:#?}");
    }
}

#[test]
fn a_race_in_a_library_template_is_placed_at_the_users_call() {
    let source = "#include <map>
int main() {
  std::map<int, int> counts{{1, 0}};
#pragma omp parallel num_threads(2)
  counts.insert_or_assign(1, 2);
}";
    assert_eq!(run_with(&compilers()[0], "a.cpp", source).confirmed_lines(), [5]);
}

#[test]
fn an_access_that_the_optimiser_moved_makes_no_second_finding() {
    let source = "double x[1000];
int main(void) {
  double sum = 0;
#pragma omp parallel for
  for (int i = 0; i < 1000; i++)
    sum += x[i];
  return sum != 0;
}";
    assert_eq!(statuses(&run_with(&compilers()[0], "a.c", source)), ["error confirmed"]);
}

#[test]
fn a_task_that_its_parent_would_run_itself_is_steered_to_another_thread() {
    let source = "int x, y;
int main(void) {
#pragma omp parallel
#pragma omp single
  {
#pragma omp task depend(out : x)
    x++;
#pragma omp task
    y--;
#pragma omp task depend(in : x) if (0)
    x++;
    x = y;
  }
  return 0;
}";
    assert_eq!(run_with(&compilers()[0], "a.c", source).confirmed_lines(), [9, 12]);
}

#[test]
fn a_directed_run_finds_the_one_address_of_many_that_races() {
    let source = "#include <omp.h>
int b[8];
int main(void) {
#pragma omp parallel num_threads(4)
  {
    int t = omp_get_thread_num();
#pragma omp flush
    b[t] = t;
    if (t == 1) b[2] = 7;
  }
}";
    assert_eq!(run_with(&compilers()[0], "a.c", source).confirmed_lines(), [8, 9]);
}

#[test]
fn a_shared_counter_that_the_optimiser_keeps_in_a_register_is_confirmed() {
    let source = "double rows[64][8];
int main(void) {
  int column;
#pragma omp parallel for
  for (int row = 0; row < 64; row++)
    for (column = 0; column < 7; column++)
      rows[row][column & 7] = row;
  return 0;
}";
    assert_eq!(statuses(&run_with(&compilers()[0], "a.c", source)), ["error confirmed"]);
}

#[test]
fn the_programs_input_confirms_or_dismisses_a_warning() {
    assert_eq!(statuses(&scatter(999, "")), ["error confirmed"]);
    // These two iterations share a thread unless the team is wide.
    assert_eq!(statuses(&scatter(9, "")), ["error confirmed"]);
    let clean = scatter(0, "");
    assert_eq!((statuses(&clean), clean.status), (vec!["hint dismissed".into()], 0));
    let monitored = |index: usize| clean.json()["regions"][index]["run"]["monitored"].clone();
    assert_eq!([monitored(0), monitored(1)], [true, false], "the proved region is skipped");
}

#[test]
fn a_sampled_run_confirms_but_never_dismisses() {
    assert_eq!(statuses(&scatter(999, "--sample")), ["error confirmed"]);
    assert_eq!(statuses(&scatter(0, "--sample")), ["warning not-exercised"]);
}

#[test]
fn an_ordered_loop_keeps_its_static_chunks() {
    let source = "#include <omp.h>
#include <stdio.h>
int a[3];
int main(void) {
#pragma omp parallel for num_threads(6) schedule(static, 2) ordered
  for (int i = 0; i < 6; i++) {
    a[i / 2] = i;
#pragma omp ordered
    fprintf(stderr, \"%d\", omp_get_thread_num());
  }
  unsigned long long last = 4 + a[0];
#pragma omp parallel for num_threads(2) schedule(static, 2) ordered
  for (unsigned long long i = last; i > 0; i--) {
#pragma omp ordered
    fprintf(stderr, \"%d\", omp_get_thread_num());
  }
}";
    for compilers in compilers() {
        let output = run_with(&compilers, "a.c", source);
        assert!(output.status == 0 && output.stderr.contains("00112200110"), "{output:#?}");
    }
}

#[test]
fn a_race_on_memory_that_is_freed_soon_after_is_not_dismissed() {
    let source = "#include <stdlib.h>
int main(void) {
  int *p = calloc(8, sizeof *p), i = atoi(\"1\"), j = rand() % 1 + 1;
#pragma omp parallel
#pragma omp single
  {
#pragma omp task depend(in : p)
    p[i] = 1;
#pragma omp task depend(in : p)
    p[j] = 2;
#pragma omp task depend(out : p)
    free(p);
  }
}";
    assert_eq!(run_with(&compilers()[0], "a.c", source).status, 1);
}

#[test]
fn a_second_run_that_dies_takes_no_confirmation_back() {
    let source = "#include <stdlib.h>
int a[64], idx[64];
int main(void) {
  for (int round = 0; round < 2; round++) {
    for (int i = 0; i < 64; i++) idx[i] = round ? rand() % 2 : i;
#pragma omp parallel for
    for (int i = 0; i < 64; i++) a[idx[i]] = i;
#pragma omp parallel
    { static int unread; unread = 1; }
#ifndef __OPTIMIZE__
    if (getenv(\"PATH\")) abort();
#endif
  }
}";
    assert!(run_with(&compilers()[0], "a.c", source).confirmed_lines().contains(&7));
}

#[test]
fn scans_wide_atomics_and_strings_run_with_both_compilers() {
    let source = "#include <cstdio>
#include <string>
#include <unistd.h>
int sums[256];
int main() {
  int sum = 0;
  long double wide = 0;
  std::string last, names[2] = {\"even\", \"odd\"};
#pragma omp parallel for reduction(inscan, + : sum)
  for (int i = 0; i < 256; i++) {
    sum += 1;
#pragma omp scan inclusive(sum)
    sums[i] = sum;
  }
#pragma omp parallel for
  for (int i = 0; i < 64; i++) {
#pragma omp atomic
    wide += 0.5;
    last = names[i % 2];
  }
  printf(\"results %d %Lg\\n\", sums[200], wide);
  _exit(0);
}";
    for compilers in compilers() {
        let output = run_with(&compilers, "a.cpp", source);
        assert!(output.stderr.contains("results 201 32"), "{output:#?}");
        assert_eq!(output.confirmed_lines(), [19], "{compilers:?}: {output:#?}");
    }
}

#[test]
fn a_task_that_is_not_deferred_gets_its_own_copy_of_an_object() {
    let source = "#include <cstdio>\n#include <vector>\nint main() {\nstd::vector<int> v(5);\n\
        #pragma omp task if(v.empty()) firstprivate(v)\n\
        { v.pop_back(); printf(\"inner %zu \", v.size()); }\nprintf(\"outer %zu\", v.size());\n}";
    let output = run_with(&compilers()[0], "a.cpp", source);
    assert!(output.stderr.contains("inner 4 outer 5") && output.status == 0, "{output:#?}");
}

#[test]
fn a_region_that_calls_another_file_is_monitored() {
    let main = "void work(int);\nint main(void) {\n#pragma omp parallel for\n\
        for (int i = 0; i < 64; i++) work(i);\n}";
    let project =
        Project::new(&[("a.c", main), ("b.c", "int calls;\nvoid work(int i) { calls += i; }")]);
    assert_eq!(project.check("--run-main a.c b.c").confirmed_lines(), [2]);
}

#[test]
fn a_nested_region_with_one_thread_dismisses_nothing() {
    let source = "int out[4][8], idx[8];\nint main(void) {\n\
        for (int j = 0; j < 8; j++) idx[j] = getpid() & 1;\n#pragma omp parallel for\n\
        for (int i = 0; i < 4; i++) {\n#pragma omp parallel for\n\
        for (int j = 0; j < 8; j++) out[i][idx[j]] += j;\n}\n}";
    let output = run_with(&compilers()[0], "a.c", &format!("#include <unistd.h>\n{source}"));
    assert_eq!(statuses(&output), ["warning not-exercised"], "{output:#?}");
}

#[test]
fn the_chunks_of_a_short_dynamic_loop_go_to_several_threads() {
    let source = "int last;\nint main(void) {\n#pragma omp parallel for schedule(dynamic)\n\
        for (int i = 0; i < 40; i++) *(volatile int *)&last = i;\n}";
    let project = Project::new(&[("a.c", source)]);
    assert_eq!(project.check("--run-main --single-run a.c").confirmed_lines(), [4]);
}
