//! A unit that follows from an edit equals one that is read afresh.

use ldls_syntax::ast::Span;
use ldls_syntax::{Compiler, Language, Lookup, Options, Unit};
use std::path::Path;

const HEADER: &str = "#define TILE 16\ntypedef int cell;\n#define AT(i) cells[i]\ninline int twice(int x) { return 2 * x; }\n";
const MAIN: &str = r#"#include "h.h"
namespace outer {
// ldls: block=32
__global__ void first(cell *cells) {
#if TILE > 8
  AT(threadIdx.x) = 1; // ldls: ignore
#else
  cells[0] = 2;
#endif
}
struct Pair { int one, other; };
}
#undef TILE
#define TILE 4
class Grid {
public:
  void fill(int *cells) {
#pragma omp parallel for
    for (int i = 0; i < TILE; i++) AT(i) = i >> 1;
  }
  static int clear(int *cells) {
#pragma omp parallel
    cells[0] = 0;
  }
};
// ldls: ignore[data-race]
void second(int *cells) { outer::first<<<1, TILE>>>(cells); }
#define LATER(x) (x + 1)
int third() { return LATER(TILE); }
"#;
const INSERTIONS: [&str; 16] = [
    "",
    " ",
    "x",
    "AT(",
    "}",
    "{",
    "} int f() {",
    "/*",
    "//",
    "\"",
    "\n#define TILE 2\n",
    "\n#endif\n",
    "\n#if 0\nx\n#endif\n",
    "typedef int one;",
    ";",
    "} namespace n { int g() {",
];

fn describe(unit: &Unit) -> String {
    let chunks = unit.chunks().iter().map(|chunk| {
        let places = chunk
            .words()
            .map(|(span, _)| span)
            .chain([chunk.whole()])
            .map(|it: Span| unit.locate(it));
        format!("{:?} {:?}\n", (chunk.id(), unit.index_of(chunk.id())), Vec::from_iter(places))
    });
    let found = ["cells", "first", "third", "x"].map(|it| {
        [Lookup::Mentions(it.into()), Lookup::Declarations(it.into())]
            .map(|it| unit.candidates(&it))
    });
    let mut record = unit.record().clone();
    record.skipped.sort();
    record.ignores.sort_by_key(|it| it.place);
    format!("{}{found:?}\n{record:?}", String::from_iter(chunks))
}

#[test]
fn every_small_edit_gives_what_a_fresh_read_gives() {
    let compiler = Compiler::default();
    let options = Options {
        language: Language::Cuda,
        include_dirs: &[],
        defines: &[],
        forced_includes: &[],
        compiler: &compiler,
    };
    let read = |texts: [&str; 2]| {
        let files = |path: &Path| Some(texts[usize::from(path.ends_with("h.h"))].to_owned());
        Unit::new(Path::new("a.cu"), &files, options)
    };
    let (texts, mut spliced) = ([MAIN, HEADER], 0);
    let original = read(texts);
    for (file, old) in texts.into_iter().enumerate() {
        for (at, (number, insertion)) in
            (0..old.len() - 3).flat_map(|at| INSERTIONS.iter().enumerate().map(move |it| (at, it)))
        {
            let new = [&old[..at], insertion, &old[at + (at + number) % 3..]].concat();
            let Some(edited) = original.edited(file as u32, [old, &new], options) else { continue };
            let mut texts = texts;
            texts[file] = &new;
            assert_eq!(describe(&edited), describe(&read(texts)), "{new}");
            spliced += 1;
        }
    }
    assert!(spliced > 1000, "{spliced}");
}
