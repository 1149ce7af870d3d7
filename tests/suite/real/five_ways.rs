//! The shapes of job, each as a `Job`, whatever its host does during the stop.

use super::shapes::{SHORT, is_good, setting, shapes};
use crate::support::*;

const WAYS: [&str; 5] = ["job wait", "job read", "job poll", "job drop", "job die"];

/// A limit of the other stops, or one for a job alone, is a limit in all five ways.
#[test]
#[ignore = "needs root, and the programs that the shapes name"]
fn shape_is_stopped_well_whatever_the_host_does() {
    let results = in_parallel(3, &shapes(), |&(name, script)| {
        let is_limit = setting(script, "limit").is_some() || setting(script, "job-limit").is_some();
        let time = if is_limit { SHORT } else { PATIENCE / 2 };
        let results = in_parallel(WAYS.len(), &WAYS, |way| is_good(script, way, time));
        println!("{name:32}{results:?}");
        let may_all_fail = is_limit && !results[0];
        (results[0], (results.contains(&false) && !may_all_fail).then(|| format!("{name}: {results:?}")))
    });
    println!("{} of {}", results.iter().filter(|(is_good, _)| *is_good).count(), results.len());
    let faults: Vec<_> = results.into_iter().filter_map(|(_, fault)| fault).collect();
    assert!(faults.is_empty(), "of {WAYS:?}:\n{}", faults.join("\n"));
}
