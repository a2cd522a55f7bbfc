//! nvcc's errors, taken apart so that a caller can tell whose code is at fault.

use std::path::PathBuf;

use crate::Error;

/// Why nvcc made no PTX.
#[derive(Debug)]
pub struct Rejection {
    /// Empty if it named no place.
    pub complaints: Vec<Complaint>,
    /// The files that it found and read.
    pub headers: Vec<PathBuf>,
    pub cause: Error,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Complaint {
    pub message: String,
    /// A file and a line: where the error is, then where each template around it was needed.
    pub places: Vec<(String, u32)>,
    /// It arose for some arguments of a template, and may not for others.
    pub is_in_instance: bool,
}

pub(crate) fn parse(output: &str) -> Vec<Complaint> {
    let mut complaints: Vec<Complaint> = Vec::new();
    for line in output.lines() {
        if let Some((place, message)) = error_line(line) {
            let (message, places) = (message.trim().to_owned(), vec![place]);
            complaints.push(Complaint { message, places, is_in_instance: false });
        } else if let Some(Complaint { places, is_in_instance, .. }) = complaints.last_mut() {
            *is_in_instance |= line.trim_start().starts_with("detected during");
            let needed = line.rsplit_once(" at line ").filter(|_| *is_in_instance);
            let place = needed.and_then(|(_, place)| {
                // The file is left out when it is that of the error.
                let (number, file) = place.split_once(" of ").unwrap_or((place, &places[0].0));
                Some((file.trim().to_owned(), number.trim().parse().ok()?))
            });
            places.extend(place);
        }
    }
    complaints
}

/// `file(12): error: message` from the front end, or `file:12:5: error: message` from gcc.
fn error_line(line: &str) -> Option<((String, u32), &str)> {
    let kinds = [": error", ": catastrophic error", ": fatal error", ": Error"];
    let (place, rest) = kinds.into_iter().find_map(|kind| line.split_once(kind))?;
    let (file, number) = match place.strip_suffix(')') {
        Some(place) => place.rsplit_once('(')?,
        None => place.rsplit_once(':')?.0.rsplit_once(':')?,
    };
    Some(((file.to_owned(), number.parse().ok()?), rest.split_once(": ")?.1))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_in_a_template_has_the_places_that_needed_it() {
        let output = "/a (b).cu(5): error: no operator\n  p[1] %= 2;\n      detected during:\n  \
            instantiation of \"void h(T *) [with T=float]\" at line 9\n  \
            instantiation of \"void k(T *) [with T=float]\" at line 1 of /use\n\
            b.h:3:10: fatal error: c.h: No such file\n2 errors detected.";
        let [first, second] = &parse(output)[..] else { panic!() };
        let places = [("/a (b).cu", 5), ("/a (b).cu", 9), ("/use", 1)];
        assert_eq!(first.places, places.map(|(file, line)| (file.to_owned(), line)));
        assert!(first.is_in_instance && !second.is_in_instance);
        assert_eq!((&*first.message, &*second.message), ("no operator", "c.h: No such file"));
    }
}
