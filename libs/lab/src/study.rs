//! A lab, and the studies that it is made of.

use sojourn_crds::{ExperimentSpec, Invalid, Manifest, StorageClusterSpec};
use sojourn_sim::study::Observer;
use sojourn_sweep::Plan;

use crate::evidence::{Evidence, Judged};
use crate::findings::Findings;
use crate::{LabError, Run, StudyResult};

pub struct Lab {
    pub name: &'static str,
    pub topic: &'static str,
    /// Whose claims it tests.
    pub source: &'static str,
    pub studies: &'static [Study],
}

/// One spec file, and the claims that its runs bear on.
pub struct Study {
    pub name: &'static str,
    pub question: &'static str,
    /// Where the set-up is not the source's, which may explain a difference.
    pub departure: &'static str,
    /// A file with one Experiment.
    pub spec: &'static str,
    pub venue: Venue,
    pub(crate) judge: fn(&Evidence<'_>) -> Judged<Findings>,
}

/// Where a study takes place, unless the user says otherwise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Venue {
    Processes,
    Simulator,
    /// Nothing runs: the times of its requests are all that it looks at.
    Schedule,
}

impl Study {
    pub fn file_name(&self) -> String {
        format!("{}.yaml", self.name)
    }

    /// `spec` is the study's own, or a changed copy. `observer` is told of any long work beyond the runs, and stops
    /// it by answering false.
    pub fn judge(
        &self,
        spec: &Manifest,
        runs: &[Run],
        observer: Observer<'_>,
    ) -> Result<StudyResult, LabError> {
        let evidence = Evidence::new(planned(spec)?, runs, observer)?;
        let is_changed = !evidence.is_of(&planned(&Manifest::parse(self.spec.as_bytes())?)?);
        Ok(StudyResult::new(self, runs, is_changed, (self.judge)(&evidence)?))
    }
}

/// The specs of each run that a study's file stands for.
pub fn planned(spec: &Manifest) -> Result<Vec<(StorageClusterSpec, ExperimentSpec)>, Invalid> {
    let [experiment] = &spec.experiments[..] else {
        return Err(Invalid::new("kind", "a study has exactly one Experiment; add it, or remove the others"));
    };
    let plan = Plan::new(&spec.cluster_of(&experiment.spec)?.spec, &experiment.spec)?;
    Ok(plan.runs().map(|run| (run.cluster.clone(), run.experiment)).collect())
}
