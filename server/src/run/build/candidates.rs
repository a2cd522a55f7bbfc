//! The C++ expressions that may name a region's kernel, the likeliest first.

use ldls_analysis::Spelling;
use ldls_run::{Origin, Value};

use super::Wanted;

/// Stands for a number in a list of template arguments, be the parameter an integer or an enum.
pub(super) const NUMBER_TEMPLATE: &str = "template <long long N> struct ldls_number {
  template <class T> __host__ __device__ constexpr operator T() const { return (T)N; }
};
";

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Candidate {
    /// Empty for a definition that is compiled unasked, and found by its place. An explicit
    /// specialisation whose arguments are deduced has no other name.
    pub text: String,
    pub is_template: bool,
    pub guesses: Vec<Value>,
    pub has_guessed_value: bool,
}

#[derive(Clone, Copy)]
struct Manner {
    /// For a type that nothing gives; and for one of an unread header, unless it is as written.
    ty: &'static str,
    is_as_written: bool,
    number: &'static str,
    uses_torch: bool,
    wraps_numbers: bool,
}

const USUAL: Manner = Manner {
    ty: "float",
    is_as_written: true,
    number: "32",
    uses_torch: true,
    wraps_numbers: true,
};
const MANNERS: [Manner; 7] = [
    USUAL,
    Manner { is_as_written: false, ..USUAL },
    Manner { is_as_written: false, ty: "int", ..USUAL },
    Manner { uses_torch: false, ..USUAL },
    Manner { number: "128", ..USUAL },
    Manner { number: "1", ..USUAL },
    Manner { wraps_numbers: false, ..USUAL },
];

/// `asked` is what `--kernel` said. There are none if only host code can name the instance.
pub(super) fn of(Wanted { region, launch, .. }: &Wanted, asked: Option<&str>) -> Vec<Candidate> {
    let name: String = region.path.iter().map(|name| format!("::{name}")).collect();
    let plain = |arguments: &str| Candidate {
        text: format!("{name}{arguments}"),
        is_template: !arguments.is_empty(),
        guesses: Vec::new(),
        has_guessed_value: false,
    };
    if let Some(arguments) = asked.and_then(|asked| Some(&asked[asked.find('<')?..])) {
        let launched = launch.is_some_and(|it| it.instance.is_some());
        if !launched {
            return vec![plain(arguments)];
        }
    }
    let Some(launch) = launch else {
        // The kernel was not parsed, so its parameters are not known.
        return ["", "<float>", "<int>"].map(plain).into();
    };
    let Some(arguments) = &launch.template_args else { return Vec::new() };
    let mut candidates = Vec::new();
    for manner in MANNERS {
        let mut candidate = Candidate { is_template: !arguments.is_empty(), ..plain("") };
        arguments.iter().for_each(|piece| manner.spell(piece, &mut candidate));
        candidates.extend((!candidates.contains(&candidate)).then_some(candidate));
    }
    candidates.extend(arguments.is_empty().then(|| Candidate { text: String::new(), ..plain("") }));
    candidates
}

impl Manner {
    fn spell(self, piece: &Spelling, candidate: &mut Candidate) {
        let number = |value: &str| match self.wraps_numbers {
            true => format!("ldls_number<{value}>{{}}"),
            false => value.to_owned(),
        };
        let (text, guessed) = match piece {
            Spelling::Text(text) => (text.clone(), None),
            Spelling::Integer(value) => (number(&(*value as i64).to_string()), None),
            Spelling::Half { is_brain, may_be_torch } => {
                let names = match *may_be_torch && self.uses_torch {
                    true => ["at::Half", "at::BFloat16"],
                    false => ["__half", "__nv_bfloat16"],
                };
                (names[usize::from(*is_brain)].into(), None)
            }
            Spelling::UnreadType(name) if self.is_as_written => (name.to_string(), None),
            Spelling::UnreadType(name) | Spelling::OpenType(name) => {
                (self.ty.into(), Some((name, self.ty)))
            }
            Spelling::OpenInteger(name) => (number(self.number), Some((name, self.number))),
            Spelling::OpenFlag(name) => ("false".into(), Some((name, "false"))),
        };
        candidate.text += &text;
        candidate.has_guessed_value |=
            matches!(piece, Spelling::OpenInteger(_) | Spelling::OpenFlag(_));
        let guess = guessed.map(|(name, value)| Value {
            name: name.to_string(),
            value: value.into(),
            origin: Origin::Guess,
        });
        candidate.guesses.extend(guess.filter(|guess| !candidate.guesses.contains(guess)));
    }
}
