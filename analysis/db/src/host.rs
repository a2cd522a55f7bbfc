//! The mutable host, and the snapshots that answer questions.

use crate::architectures::built_for;
use crate::builds::{self, Builds};
use crate::device_code::DeviceCode;
use crate::inputs::{Database, Db, Loader, Settings};
use crate::neighbours::{self, Sharing};
use crate::queries::Stored;
use crate::report::{Diagnostic, Fix, Remedies, Report};
use crate::source::{Location, SourceFile};
use crate::text::Preprocessed;
use crate::{first_look, fix, pool};
use ldls_solve::runs;
use ldls_syntax::{Compiler, Stated};
use salsa::Setter;
use std::fmt;
use std::panic::AssertUnwindSafe;
use std::path::Path;
use std::sync::Arc;

/// Holds files and settings, and all that was computed from them.
///
/// A change cancels the work of every [`Snapshot`], and waits until all of them are dropped.
pub struct Host {
    db: Database,
    has_samples: bool,
}

impl Host {
    pub fn new(loader: impl Loader + 'static) -> Self {
        Self { db: Database::new(Box::new(loader), salsa::Storage::default()), has_samples: true }
    }

    /// Leaves each launch's `sample` empty, which saves a tenth of the time.
    /// [`runs::sample`](crate::runs::sample) gives it when it is needed.
    pub fn without_samples(self) -> Self {
        Self { has_samples: false, ..self }
    }

    /// Gives `path` this text, whatever the loader says.
    pub fn set_file(&mut self, path: &Path, text: impl Into<Arc<str>>) {
        self.set_source(path, Some(Arc::new(SourceFile::new(path, text))));
    }

    /// Asks the loader for `path` again: it was closed, or changed, made or deleted on disk.
    pub fn reload_file(&mut self, path: &Path) {
        if self.db.known_file(path).is_some() {
            self.set_source(path, self.db.load(path));
        }
    }

    /// Sets how the unit whose main file is `path` is checked.
    pub fn set_settings(&mut self, path: &Path, settings: Settings) {
        let unit = self.db.unit(path, || settings.clone());
        if *unit.settings(&self.db) != settings {
            unit.set_settings(&mut self.db).to(settings);
        }
    }

    /// Sets the facts that the unit's verdicts may rest on.
    pub fn set_stated(&mut self, path: &Path, stated: Stated) {
        let unit = self.db.unit(path, Settings::default);
        if *unit.stated(&self.db) != stated {
            unit.set_stated(&mut self.db).to(stated);
        }
    }

    /// Sets what the unit's compiler flags change beside its settings.
    pub fn set_compiler(&mut self, path: &Path, compiler: Compiler) {
        let unit = self.db.unit(path, Settings::default);
        if *unit.compiler(&self.db) != compiler {
            unit.set_compiler(&mut self.db).to(compiler);
        }
    }

    /// Makes `name` stand, wherever a unit's path is taken, for a further unit with the main file `path`.
    pub fn add_variant(&mut self, name: &Path, path: &Path) {
        let unit = self.db.unit(name, Settings::default);
        if unit.path(&self.db) != path {
            unit.set_path(&mut self.db).to(path.into());
        }
    }

    pub fn snapshot(&self) -> Snapshot {
        Snapshot { db: self.db.clone(), has_samples: self.has_samples }
    }

    fn set_source(&mut self, path: &Path, source: Option<Arc<SourceFile>>) {
        let file = self.db.add_file(path, source.clone());
        if *file.source(&self.db) != source {
            file.set_source(&mut self.db).to(source);
        }
    }
}

fn report(builds: &Builds<'_>, has_samples: bool) -> Report {
    let mut report = builds.report();
    for launch in report.regions.iter_mut().flat_map(|it| &mut it.launches).filter(|_| has_samples)
    {
        launch.sample = pool::contain(|| runs::sample(&launch.unknowns)).unwrap_or_default();
    }
    report
}

/// The host's state at one moment. Clone it for each thread, and drop it soon: the next change
/// waits for that.
#[derive(Clone)]
pub struct Snapshot {
    db: Database,
    has_samples: bool,
}

impl Snapshot {
    /// The text of `path`, or `None` when it cannot be read.
    pub fn source(&self, path: &Path) -> Option<Arc<SourceFile>> {
        self.db.file(path).source(&self.db).clone()
    }

    /// Checks the unit whose main file is `path`, on all cores.
    pub fn check(&self, path: &Path) -> Result<Report, Cancelled> {
        let has_samples = self.has_samples;
        self.ask(path, move |_, builds| report(builds, has_samples))
    }

    /// Checks only the region around `at`, under any launch or caller. That is quick, and it may find
    /// races that [`Snapshot::check`] rules out. The other regions are listed as not analysed.
    pub fn first_look(&self, path: &Path, at: Location) -> Result<Report, Cancelled> {
        let (db, unit) = (self.db.clone(), self.db.unit(path, Settings::default));
        let work = || pool::run(move || first_look::check(&db, unit, &at));
        salsa::Cancelled::catch(AssertUnwindSafe(work)).map_err(|_| Cancelled)
    }

    /// The verified fixes for a diagnostic of the unit `path`, best first. Each costs an analysis
    /// of the patched text.
    pub fn fixes(&self, path: &Path, diagnostic: &Diagnostic) -> Result<Vec<Fix>, Cancelled> {
        Ok(self.remedies(path, diagnostic)?.fixes)
    }

    /// [`Snapshot::fixes`], and the edits among which only the user can choose.
    pub fn remedies(&self, path: &Path, diagnostic: &Diagnostic) -> Result<Remedies, Cancelled> {
        let diagnostic = diagnostic.clone();
        self.ask(path, move |db, builds| {
            let open = Stored(db);
            pool::contain(|| fix::remedies(builds.of(&diagnostic), &open, &diagnostic, u64::MAX))
                .unwrap_or_default()
        })
    }

    /// Annotations under which a diagnostic is gone, for a user who knows them to be true.
    pub fn statements(&self, path: &Path, diagnostic: &Diagnostic) -> Result<Vec<Fix>, Cancelled> {
        let diagnostic = diagnostic.clone();
        self.ask(path, move |db, builds| {
            let open = Stored(db);
            pool::contain(|| fix::statements(builds.of(&diagnostic), &open, &diagnostic))
                .unwrap_or_default()
        })
    }

    /// [`Snapshot::check`], with those fixes of each diagnostic that take little effort to verify.
    pub fn check_with_fixes(&self, path: &Path) -> Result<(Report, Vec<Vec<Fix>>), Cancelled> {
        let (report, remedies) = self.check_with_remedies(path)?;
        Ok((report, remedies.into_iter().map(|it| it.fixes).collect()))
    }

    /// [`Snapshot::check_with_fixes`], with the choices too.
    pub fn check_with_remedies(&self, path: &Path) -> Result<(Report, Vec<Remedies>), Cancelled> {
        let has_samples = self.has_samples;
        self.ask(path, move |db, builds| {
            let report = report(builds, has_samples);
            let remedies = fix::cheap_remedies(&|it| builds.of(it), &Stored(db), &report);
            (report, remedies)
        })
    }

    /// Who else may touch the memory of the access around `at`, in the regions of the unit `path`.
    pub fn sharing(&self, path: &Path, at: Location) -> Result<Option<Sharing>, Cancelled> {
        self.ask(path, move |_, builds| {
            let sharing =
                || builds.checked.iter().find_map(|checked| neighbours::sharing(checked, &at));
            pool::contain(sharing).unwrap_or_default()
        })
    }

    /// The unit `path`, ready to give its kernels to a compiler.
    pub fn device_code(&self, path: &Path) -> Result<DeviceCode, Cancelled> {
        let (db, unit) = (self.db.clone(), self.db.unit(path, Settings::default));
        let read = move || {
            let open = Stored(&db);
            DeviceCode::new(Preprocessed::new(
                unit.path(&db),
                &built_for(unit.settings(&db), None),
                unit.compiler(&db),
                &open,
                None,
            ))
        };
        salsa::Cancelled::catch(AssertUnwindSafe(|| pool::run(read))).map_err(|_| Cancelled)
    }

    /// The edit that silences `diagnostic` with an `ignore` comment, or removes an unused comment.
    pub fn ignore_fix(&self, diagnostic: &Diagnostic) -> Option<Fix> {
        Some(fix::ignore::fix(&diagnostic.finding))
    }

    fn ask<T: Send + 'static>(
        &self,
        path: &Path,
        question: impl FnOnce(&Database, &Builds<'_>) -> T + Send + 'static,
    ) -> Result<T, Cancelled> {
        let (db, unit) = (self.db.clone(), self.db.unit(path, Settings::default));
        let work = || pool::run(move || builds::check(&db, unit, |builds| question(&db, builds)));
        salsa::Cancelled::catch(AssertUnwindSafe(work)).map_err(|_| Cancelled)
    }
}

/// The host was changed while a snapshot was at work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cancelled;

impl fmt::Display for Cancelled {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("the analysis was cancelled by a change")
    }
}

impl std::error::Error for Cancelled {}

#[cfg(test)]
mod tests {
    use super::*;
    use ldls_model::Verdict;
    use std::sync::Mutex;

    /// A host that notes the name of each query that runs.
    struct Counting {
        host: Host,
        executed: Arc<Mutex<Vec<String>>>,
    }

    impl Counting {
        fn new() -> Self {
            let executed = Arc::<Mutex<Vec<String>>>::default();
            let log = Arc::clone(&executed);
            let storage = salsa::Storage::new(Some(Box::new(move |event| {
                if let salsa::EventKind::WillExecute { database_key } = event.kind {
                    log.lock().unwrap().push(format!("{database_key:?}"));
                }
            })));
            let db = Database::new(Box::new(|_: &Path| None), storage);
            Self { host: Host { db, has_samples: true }, executed }
        }

        fn count(&self, query: &str) -> usize {
            self.executed.lock().unwrap().iter().filter(|name| name.starts_with(query)).count()
        }

        /// The verdicts after an edit, and how many files were lexed, parts of the host code walked, and regions lowered and solved.
        fn edit(&mut self, path: &str, text: &str, main: &str) -> (Vec<Verdict>, [usize; 4]) {
            self.executed.lock().unwrap().clear();
            self.host.set_file(Path::new(path), text);
            let report = self.host.snapshot().check(Path::new(main)).unwrap();
            (
                report.regions.iter().map(|region| region.verdict).collect(),
                ["lexed(", "jobs(", "lowered(", "outcome("].map(|query| self.count(query)),
            )
        }
    }

    const FREE: Verdict = Verdict::RaceFree;

    #[test]
    fn an_edit_in_one_kernel_solves_no_other_again() {
        let text = |top: &str, index: &str, grid: u32| {
            format!(
                "{top}
                #include \"at.h\"
                __global__ void a(int *p) {{ p[{index}] = threadIdx.x; }}
                __global__ void b(int *p) {{ p[at()] = threadIdx.x; }}
                __global__ void c(int *p) {{ p[blockIdx.x * 64 + threadIdx.x] = 1; }}
                void host(int *p) {{ a<<<1, 64>>>(p); b<<<1, 64>>>(p); c<<<{grid}, 64>>>(p); }}"
            )
        };
        let header = |index: &str| format!("__device__ int at() {{ return {index}; }}");
        let mut counting = Counting::new();
        counting.host.set_file(Path::new("at.h"), header("threadIdx.x"));
        let mut edit = |path, text: String| counting.edit(path, &text, "k.cu");

        assert_eq!(edit("k.cu", text("", "threadIdx.x", 1)), (vec![FREE; 3], [2, 1, 3, 3]));
        assert_eq!(edit("k.cu", text("", "0", 1)), (vec![Verdict::Race, FREE, FREE], [0, 1, 1, 1]));
        assert_eq!(edit("k.cu", text("// moved\nint unused;\n", "0", 1)).1, [1, 0, 0, 0]);
        assert_eq!(edit("k.cu", text("", "0", 2)).1, [1, 1, 1, 1]);
        assert_eq!(
            edit("at.h", header("1")),
            (vec![Verdict::Race, Verdict::Race, FREE], [0, 0, 1, 1])
        );
    }

    #[test]
    fn an_edit_in_one_of_many_kernels_lowers_no_other_again() {
        let text = |edited: &str| {
            let kernel = |number| {
                format!(
                    "__global__ void k{number}(int *p) {{ p[{}] = threadIdx.x; }}\n",
                    if number == 5 { edited } else { "threadIdx.x" }
                )
            };
            let launches: String =
                (1..40).map(|number| format!("k{number}<<<1, 2>>>(p);")).collect();
            (0..40).map(kernel).collect::<String>() + &format!("void host(int *p) {{ {launches} }}")
        };
        let mut counting = Counting::new();
        counting.edit("k.cu", &text("threadIdx.x"), "k.cu");
        let (verdicts, counts) = counting.edit("k.cu", &text("0"), "k.cu");
        assert!(
            verdicts.len() == 40
                && (1..40).all(|number| (verdicts[number] == FREE) == (number != 5))
        );
        assert_eq!(counts, [0, 1, 1, 1]);
    }

    #[test]
    fn an_edit_in_one_openmp_function_or_method_lowers_no_other_and_reads_no_header() {
        let function = |name, index| {
            format!(
                "void {name}(int *p) {{\n#pragma omp parallel for\nfor (int i = 0; i < 9; i++) p[{index}] = i;\n}}\n"
            )
        };
        for [open, close] in [["", ""], ["namespace n {\n", "}"], ["class C {\npublic:\n", "};"]] {
            let text = |index| {
                format!(
                    "#include \"h.h\"\n{open}{}{}{close}",
                    function("f", index),
                    function("g", "AT(i)")
                )
            };
            let mut counting = Counting::new();
            counting.host.set_file(Path::new("h.h"), "#define AT(i) i\nint unrelated();");
            assert_eq!(
                counting.edit("a.cc", &text("AT(i)"), "a.cc"),
                (vec![FREE; 2], [2, 2, 2, 2])
            );
            // With no `lexed` query, the preprocessor has entered no file.
            let after = counting.edit("a.cc", &text("AT(i) / 2"), "a.cc");
            assert_eq!(after, (vec![Verdict::Race, FREE], [0, 1, 1, 1]), "{open}");
        }
    }
}
