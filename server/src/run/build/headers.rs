//! The headers that an excerpt is compiled with: those of the system that its file includes, and
//! what stands in for absent ones.

use ldls_analysis::UnreadHeader;

use super::target::OWN_MACROS;

const TORCH_FOLDERS: [&str; 4] = ["ATen/", "c10/", "THC/", "torch/"];
/// Each takes seconds to compile, so it is left out unless its namespace is used.
const LARGE_LIBRARIES: [(&str, &str); 2] = [("cub", "cub/cub.cuh"), ("thrust", "thrust/pair.h")];
/// What code takes for granted after a framework's header.
const COMMON: [&str; 13] = [
    "algorithm",
    "array",
    "cassert",
    "cfloat",
    "climits",
    "cmath",
    "cstddef",
    "cstdint",
    "cstdio",
    "limits",
    "type_traits",
    "utility",
    "cuda.h",
];
/// The same, each with a part of the names that it declares.
const ON_DEMAND: [(&str, &str); 5] = [
    ("half", "cuda_fp16.h"),
    ("bfloat16", "cuda_bf16.h"),
    ("__nv_fp8", "cuda_fp8.h"),
    ("cuComplex", "cuComplex.h"),
    ("tuple", "tuple"),
];

fn include(name: &str) -> String {
    format!("#if __has_include(<{name}>)\n#include <{name}>\n#endif\n")
}

/// What goes before `code`.
pub(super) fn text(unread: &[UnreadHeader], code: &str) -> String {
    let uses = |library: &str| {
        code.contains(&format!(" {library} ::")) || code.contains(&format!(" {library} ;"))
    };
    let (mut text, mut switches, mut has_common) = (String::new(), Vec::new(), false);
    for header in unread {
        for (name, value) in
            header.switches.iter().filter(|it| !OWN_MACROS.contains(&it.0.as_str()))
        {
            text += &format!("#undef {name}\n#define {name} {value}\n");
            switches.push(name);
        }
        let folder = header.name.split('/').next().unwrap_or_default();
        let is_unused =
            LARGE_LIBRARIES.iter().any(|(library, _)| *library == folder && !uses(library));
        if !is_unused {
            text += &include(&header.name);
        }
        // The toolkit's libraries may be absent too.
        if (is_unused
            || !header.is_system
            || ["cu", "hip", "roc"].iter().any(|it| header.name.starts_with(it)))
            && !has_common
        {
            has_common = true;
            let needed = ON_DEMAND.iter().filter(|it| code.contains(it.0)).map(|it| it.1);
            text.extend(COMMON.into_iter().chain(needed).map(include));
        }
    }
    text.extend(switches.iter().map(|name| format!("#undef {name}\n")));
    for (library, header) in LARGE_LIBRARIES.into_iter().filter(|it| uses(it.0)) {
        let is_included = unread.iter().any(|it| it.name.starts_with(&format!("{library}/")));
        text.extend((!is_included).then(|| include(header)));
    }
    if uses("cub") {
        text += include_str!("cub.cuh");
    }
    if unread.iter().any(|it| TORCH_FOLDERS.iter().any(|folder| it.name.starts_with(folder))) {
        text += include_str!("torch.cuh");
    }
    text
}
