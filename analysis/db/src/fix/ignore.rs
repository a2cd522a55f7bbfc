//! Inserts an `ignore` comment, and removes one that silences nothing.

use crate::ignores::rule_name;
use crate::report::{Fix, own_place};
use crate::source::Location;
use ldls_model::{Code, Finding};

pub(crate) fn fix(finding: &Finding<Location>) -> Fix {
    // In a helper, the comment would silence every caller.
    let site = finding.accesses.iter().find(|site| site.place == finding.place);
    let place = site.map_or(&finding.place, own_place);
    if finding.code == Code::UnusedIgnore {
        return Fix {
            title: "Remove the unused ignore comment".to_owned(),
            edits: vec![place.remove()],
        };
    }
    let (file, rule) = (&place.file, rule_name(finding.code));
    let line = file.line_of(place.start);
    let is_continued = |line: u32| file.text()[file.line_range(line)].trim_end().ends_with('\\');
    let start = place.start - place.line_head().len();
    let edit = if line > 0 && is_continued(line - 1)
        || file.text()[start..].trim_start().starts_with("#")
    {
        // A line of its own would end a macro's definition.
        place.insert(place.end, format!(" /* ldls: ignore[{rule}] */"))
    } else {
        place.insert(start, format!("{}// ldls: ignore[{rule}]{}", place.indent(), place.newline()))
    };
    let mut title = format!("Ignore this {rule}");
    if *place != finding.place {
        let name = place.path().file_name().unwrap_or_default().display();
        title += &format!(" for the call at {name}:{}", place.line_number());
    }
    Fix { title, edits: vec![edit] }
}
