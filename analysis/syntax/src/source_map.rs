//! Maps preprocessed tokens back to where the user wrote them.

/// The bytes `start..end` of one of a unit's files.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Place {
    /// An index into the unit's files, of which the main file is the first.
    pub file: u32,
    pub start: u32,
    pub end: u32,
}

impl Place {
    /// The place of text that is in no file: predefined macros and `-D` options.
    pub(crate) const NOWHERE: Self = Self { file: u32::MAX, start: 0, end: 0 };

    pub(crate) fn through(self, last: Self) -> Option<Self> {
        (self.file == last.file && self.file != Self::NOWHERE.file && self.start <= last.end)
            .then_some(Self { end: last.end, ..self })
    }
}

/// Where a token is spelled, and the last macro step that carried it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Origin {
    pub place: Place,
    pub step: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Step {
    pub call: u32,
    /// For a token of an argument: the parameter that it replaced, and its step before that.
    pub parameter: Option<(Place, Option<u32>)>,
}

/// The first and last token of a macro call.
type Call = (Origin, Origin);

#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct SourceMap {
    calls: Vec<Call>,
    steps: Vec<Step>,
}

/// Where a run of tokens was written.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Written {
    /// The innermost text that spells the whole run, which may be in a macro's definition.
    pub place: Place,
    /// The macro calls that lead there, outermost first.
    pub macro_calls: Vec<Place>,
}

impl Written {
    /// Where it stands outside all macros.
    pub(crate) fn outermost(&self) -> Place {
        self.macro_calls.first().copied().unwrap_or(self.place)
    }
}

impl SourceMap {
    pub fn add_call(&mut self, first: Origin, last: Origin) -> u32 {
        self.calls.push((first, last));
        self.calls.len() as u32 - 1
    }

    pub fn add_step(&mut self, step: Step) -> u32 {
        if self.steps.last() != Some(&step) {
            self.steps.push(step);
        }
        self.steps.len() as u32 - 1
    }

    pub fn locate(&self, first: Origin, last: Origin) -> Written {
        let mut places = Vec::new();
        let mut run = Some((first, last));
        while let Some((first, last)) = run {
            let (place, call) = self.innermost(first, last);
            places.extend(place);
            run = call.map(|call| self.calls[call as usize]);
        }
        places.reverse();
        let place = places.pop().unwrap_or(Place { file: 0, start: 0, end: 0 });
        Written { place, macro_calls: places }
    }

    /// The innermost text that holds both tokens, and the call whose macro's body that text is in.
    fn innermost(&self, mut first: Origin, mut last: Origin) -> (Option<Place>, Option<u32>) {
        loop {
            let steps =
                [first, last].map(|origin| origin.step.map(|step| self.steps[step as usize]));
            let [first_call, last_call] = steps.map(|step| step.map(|step| step.call));
            match (first_call, last_call) {
                (Some(call), _) if first_call > last_call => first = self.calls[call as usize].0,
                (_, Some(call)) if last_call > first_call => last = self.calls[call as usize].1,
                _ => match steps.map(|step| step.and_then(|step| step.parameter)) {
                    [Some((one, before_first)), Some((other, before_last))] if one == other => {
                        (first.step, last.step) = (before_first, before_last);
                    }
                    [one, other] => {
                        let start = one.map_or(first.place, |(parameter, _)| parameter);
                        let end = other.map_or(last.place, |(parameter, _)| parameter);
                        return (start.through(end).or(start.through(start)), first_call);
                    }
                },
            }
        }
    }
}
