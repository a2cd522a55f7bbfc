//! Adds up the time of each stage's `tracing` spans, for `LDLS_TIMINGS`.

use std::collections::HashMap;
use std::sync::{Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use tracing::field::{Field, Visit};
use tracing::span::{Attributes, Id};
use tracing::{Metadata, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::registry::{LookupSpan, Registry};

const MOST_NAMES: usize = 5;

/// By stage and name: the time outside inner spans, and the count.
type Totals = HashMap<(&'static str, String), (Duration, usize)>;

static TOTALS: OnceLock<Mutex<Totals>> = OnceLock::new();

struct Open {
    name: String,
    start: Instant,
    inner: Duration,
}

impl Visit for Open {
    fn record_str(&mut self, _: &Field, value: &str) {
        self.name = value.into();
    }

    fn record_debug(&mut self, _: &Field, _: &dyn std::fmt::Debug) {}
}

struct Timer;

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for Timer {
    fn enabled(&self, metadata: &Metadata<'_>, _: Context<'_, S>) -> bool {
        metadata.target().starts_with("ldls")
    }

    fn on_new_span(&self, attributes: &Attributes<'_>, id: &Id, context: Context<'_, S>) {
        let mut open = Open { name: String::new(), start: Instant::now(), inner: Duration::ZERO };
        attributes.record(&mut open);
        context.span(id).inspect(|span| span.extensions_mut().insert(open));
    }

    fn on_close(&self, id: Id, context: Context<'_, S>) {
        let Some((span, totals)) = context.span(&id).zip(TOTALS.get()) else { return };
        let Some(Open { name, start, inner }) = span.extensions_mut().remove() else { return };
        let time = start.elapsed();
        span.parent().inspect(|it| {
            it.extensions_mut().get_mut::<Open>().into_iter().for_each(|it| it.inner += time)
        });
        let mut totals = totals.lock().unwrap_or_else(PoisonError::into_inner);
        let total = totals.entry((span.name(), name)).or_default();
        *total = (total.0 + time.saturating_sub(inner), total.1 + 1);
    }
}

pub fn start() {
    if std::env::var_os("LDLS_TIMINGS").is_some_and(|it| !it.is_empty()) {
        TOTALS.get_or_init(Mutex::default);
        let _ = tracing::subscriber::set_global_default(Registry::default().with(Timer));
    }
}

/// Says on stderr where the time went since the last call.
pub fn show() {
    let Some(totals) = TOTALS.get() else { return };
    let mut stages = HashMap::<_, Vec<_>>::new();
    for ((stage, name), (time, count)) in
        totals.lock().unwrap_or_else(PoisonError::into_inner).drain()
    {
        stages.entry(stage).or_default().push((time, count, name));
    }
    let sums = stages
        .into_iter()
        .map(|(stage, rows)| (rows.iter().map(|it| it.0).sum::<Duration>(), stage, rows));
    let mut sums = Vec::from_iter(sums);
    sums.sort_by(|one, other| other.cmp(one));
    for (time, stage, mut rows) in sums {
        let line = |time: Duration, count: usize, name: &str| {
            crate::stderr::say(format_args!(
                "{:>10.1} ms {count:>6}x  {name}",
                1e3 * time.as_secs_f64()
            ));
        };
        line(time, rows.iter().map(|it| it.1).sum(), stage);
        rows.sort_by(|one, other| other.cmp(one));
        for (time, count, name) in rows.iter().filter(|it| !it.2.is_empty()).take(MOST_NAMES) {
            line(*time, *count, &format!("  {name}"));
        }
    }
}
