//! A spec whose load resembles what was found.

use serde::Serialize;
use serde_json::{Value, json};
use sojourn_crds::{
    API_VERSION, ByteSize, LONGEST_LOAD, MAX_OBJECT_BYTES, MAX_RATE, Span, StorageClusterSpec, from_value,
};
use sojourn_workload::Ycsb;

use crate::{Arrivals, Objects};

/// Poisson counts give estimates up to about these, so only more than both is taken for bursts.
const POISSON_HURST: f64 = 0.6;
const POISSON_BIAS: f64 = 0.52;

/// Three digits are more than a fit can claim.
fn rounded(value: f64) -> f64 {
    format!("{value:.2e}").parse().unwrap_or(value)
}

fn span(seconds: f64) -> Span {
    if seconds < 100.0 {
        Span::millis((seconds * 1000.0).round().max(1.0) as u64)
    } else {
        Span::secs(seconds.round() as u64)
    }
}

fn process(arrivals: &Arrivals) -> Value {
    let bias = arrivals.b_model.as_ref().map_or(0.5, |fit| fit.bias);
    match arrivals.cycle.filter(|cycle| cycle.seconds >= 0.1) {
        Some(cycle) => {
            json!({"process": "envelope", "cycle": span(rounded(cycle.seconds)), "modulation": rounded(cycle.modulation.min(1.0))})
        }
        None if bias > POISSON_BIAS
            && arrivals
                .hurst
                .median()
                .is_none_or(|hurst| hurst > POISSON_HURST || arrivals.dispersion > 2.0) =>
        {
            // The bias was measured down to this scale, and is not carried on below it.
            let levels = arrivals.b_model.as_ref().map_or(0, |fit| fit.entropies.len() - 1);
            let finest = arrivals.bin_seconds * arrivals.bins as f64 / (levels as f64).exp2();
            json!({"process": "selfSimilar", "bias": rounded(bias.min(0.99)), "resolution": span(rounded(finest * 1.5))})
        }
        None if arrivals.dispersion < 0.25 => json!({"process": "constant"}),
        None => json!({"process": "poisson"}),
    }
}

/// Of `reads` in `seconds`; writes are not imitated. `None` if no spec can ask for that.
pub(crate) fn imitate(
    arrivals: &Arrivals,
    objects: Option<&Objects>,
    reads: f64,
    seconds: f64,
) -> Option<String> {
    if reads <= 0.0 || reads / seconds > MAX_RATE || seconds > LONGEST_LOAD.seconds() {
        return None;
    }
    let mut dataset = json!({});
    let mut experiment = vec![("arrivals", process(arrivals))];
    if let Some(Objects { sizes, popularity, .. }) = objects {
        dataset["objects"] = popularity.zipf_objects.min(u32::MAX.into()).into();
        if let Some(sizes) = sizes {
            dataset["size"] = (sizes.mean.round() as u64).into();
            if sizes.log_deviation > 0.05 && sizes.mean >= 1.0 {
                let max = ByteSize(sizes.max).rounded_up().min(ByteSize(MAX_OBJECT_BYTES));
                // Of the same mean, and not of so long a tail that the largest size cuts much of it off.
                let shape = sizes.log_deviation.min((max.0 as f64 / sizes.mean).ln() / 3.0).clamp(0.01, 3.0);
                dataset["sizes"] = json!({"distribution": "lognormal", "shape": rounded(shape), "max": max});
            }
        }
        let exponent = (popularity.zipf_exponent * 100.0).round() / 100.0;
        experiment.push(("keys", json!({"distribution": "zipf", "exponent": exponent})));
    }
    experiment.push(("phases", json!([{"duration": span(seconds), "rate": rounded(reads / seconds)}])));
    Some(documents(dataset, &experiment))
}

/// An Experiment runs for a time and not for a number of operations, so a file without a time limit gets 10 s.
pub fn imitate_ycsb(ycsb: &Ycsb) -> String {
    let duration = Span::secs(ycsb.seconds.unwrap_or(10));
    let mut experiment = vec![("keys", value(&ycsb.keys))];
    if !ycsb.mix.only_reads() {
        let used = ycsb.mix.weights().into_iter().filter(|(_, weight)| *weight > 0.0);
        experiment.push(("mix", used.collect()));
    }
    let phase = ycsb.rate.map_or(
        json!({"duration": duration, "clients": ycsb.clients}),
        |rate| json!({"duration": duration, "rate": rate}),
    );
    experiment.push(("phases", json!([phase])));
    documents(json!({"objects": ycsb.objects, "size": ycsb.size}), &experiment)
}

fn value(typed: &impl Serialize) -> Value {
    serde_json::to_value(typed).expect("a spec is plain data")
}

/// The volumes are made as large as the dataset needs.
fn documents(dataset: Value, experiment: &[(&str, Value)]) -> String {
    let mut spec: StorageClusterSpec = from_value(json!({"dataset": dataset}), "").unwrap_or_default();
    let usual = spec.node.volume.size;
    while spec.validate().is_err() && spec.node.volume.size.0 < 1 << 50 {
        spec.node.volume.size.0 *= 2;
    }
    let mut cluster = vec![("dataset", dataset)];
    if spec.node.volume.size != usual {
        cluster.push(("node", json!({"volume": {"size": spec.node.volume.size}})));
    }
    let document = |kind: &str, fields: &[(&str, Value)]| {
        let lines: String =
            fields.iter().map(|(name, value)| format!("  {name}: {}\n", flow(value))).collect();
        format!("apiVersion: {API_VERSION}\nkind: {kind}\nmetadata: {{name: imitation}}\nspec:\n{lines}")
    };
    format!("{}---\n{}", document("StorageCluster", &cluster), document("Experiment", experiment))
}

/// YAML's one-line style. The strings here are names and quantities, which need no quotes.
fn flow(value: &Value) -> String {
    match value {
        Value::Object(fields) => {
            let mut fields: Vec<_> = fields.iter().collect();
            fields.sort_by_key(|(name, _)| !["process", "distribution", "duration"].contains(&name.as_str()));
            format!(
                "{{{}}}",
                fields
                    .iter()
                    .map(|(name, value)| format!("{name}: {}", flow(value)))
                    .collect::<Vec<_>>()
                    .join(", ")
            )
        }
        Value::Array(items) => format!("[{}]", items.iter().map(flow).collect::<Vec<_>>().join(", ")),
        Value::String(text) => text.clone(),
        other => other.to_string().trim_end_matches(".0").to_owned(),
    }
}
