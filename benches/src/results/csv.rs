//! `results.csv`: one row for each measurement.

use anyhow::Result;
use itertools::Itertools;

use super::Results;
use crate::spread::Spread;

/// Columns may be added at the end, and are never renamed or removed.
const COLUMNS: &str = "workload,subject,threads,ops_per_sec,case,kind,oversubscribed,\
    ops_per_sec_min,ops_per_sec_max,baseline,ratio,reruns_per_commit,\
    latency_median_ns,latency_p99_ns,latency_worst_ns,metrics,disturbed,distance_ns";

/// The text of the file.
pub fn render(results: &Results) -> Result<Vec<u8>> {
    let mut writer = ::csv::Writer::from_writer(Vec::new());
    writer.write_record(COLUMNS.split(','))?;
    for (case, m) in results.measurements() {
        let (rates, latency, workload) = (m.ops_per_sec, m.latency_ns, text(&case.workload));
        let mut metrics = m.metrics.iter().map(|(name, x)| format!("{name}={x}"));
        let distance = Spread::of(m.distances_ns.iter().flatten().copied());
        writer.serialize((
            (workload, text(&m.subject), m.threads, rates.median),
            (text(&case.case), m.kind, m.oversubscribed),
            (rates.min, rates.max, case.baseline.as_deref().map(text)),
            (m.ratio.map(|ratio| ratio.median), m.reruns_per_commit),
            (latency.map(|ns| ns.median), latency.map(|ns| ns.p99)),
            (latency.map(|ns| ns.worst), text(&metrics.join(";"))),
            (m.disturbed, distance.map(|ns| ns.median)),
        ))?;
    }
    Ok(writer.into_inner()?)
}

/// Keeps a spreadsheet from taking a name for a formula.
fn text(name: &str) -> String {
    match name.trim_start().starts_with(['=', '+', '-', '@']) {
        true => format!("'{name}"),
        false => name.to_owned(),
    }
}
