//! Parameter files, and the questions that any model answers from one.

use std::ops::RangeInclusive;

use serde::Deserialize;
use serde_json::Value;
use sojourn_crds::{Invalid, from_value, yaml_documents};

use crate::mm1::Mm1;
use crate::union::Union;
use crate::{Calibration, ModelName, Prediction, Target, published, search};

/// A model with its parameters.
#[derive(Clone, Debug, PartialEq)]
pub struct Parameters {
    name: ModelName,
    model: Model,
}

#[derive(Clone, Debug, PartialEq)]
enum Model {
    MeanField(Box<Calibration>),
    Mm1(Mm1),
    Union(Union),
    /// A published model, with its parameters taken from a calibration.
    Derived(Box<Calibration>),
}

impl Parameters {
    /// Reads YAML or JSON with a `model` field.
    pub fn parse(bytes: &[u8]) -> Result<Self, Invalid> {
        #[derive(Deserialize)]
        struct Header {
            model: ModelName,
        }
        let Ok([Value::Object(mut fields)]) = <[Value; 1]>::try_from(yaml_documents(bytes)?) else {
            return Err(Invalid::new(
                "",
                "a parameter file holds one mapping; start it with `model: mm1`, `model: union` or `model: meanField`",
            ));
        };
        let Some(header) = fields.remove_entry("model") else {
            return Err(Invalid::new(
                "model",
                "the field is missing; write meanField, mm1 or union, or use a run's calibration.yaml",
            ));
        };
        let Header { model: name } = from_value(Value::Object([header].into_iter().collect()), "")?;
        let fields = Value::Object(fields);
        match name {
            ModelName::MeanField => Self::try_from(from_value::<Calibration>(fields, "")?),
            ModelName::Mm1 => Self::try_from(from_value::<Mm1>(fields, "")?),
            _ => Self::try_from(from_value::<Union>(fields, "")?)?.as_model(name),
        }
    }

    /// The same cluster as another model sees it. A calibration serves every model, and the parameters of
    /// `union` serve its variants.
    pub fn as_model(self, name: ModelName) -> Result<Self, Invalid> {
        let model = match (self.model, name) {
            (model, _) if name == self.name => model,
            (Model::MeanField(calibration), _) => Model::Derived(calibration),
            (Model::Union(union), ModelName::Odopr | ModelName::NoWta | ModelName::Blocking)
                if self.name == ModelName::Union =>
            {
                Model::Union(union.as_model(name))
            }
            _ => {
                let problem = format!(
                    "the parameters of {} do not serve {name}; a run's calibration.yaml serves every model",
                    self.name
                );
                return Err(Invalid::new("model", problem));
            }
        };
        Ok(Self { name, model })
    }

    /// What `mm1` makes of them, if they serve it.
    pub fn mm1(&self) -> Option<Mm1> {
        match &self.model {
            Model::MeanField(calibration) | Model::Derived(calibration) => {
                Some(published::mm1_of(calibration))
            }
            Model::Mm1(mm1) => Some(mm1.clone()),
            Model::Union(_) => None,
        }
    }

    /// What `union` makes of them at this rate, if they serve it.
    pub fn union(&self, rate: f64) -> Option<Union> {
        match &self.model {
            Model::MeanField(calibration) | Model::Derived(calibration) => {
                Some(published::union_of(calibration, rate, calibration.nodes))
            }
            Model::Union(union) => Some(union.clone()),
            Model::Mm1(_) => None,
        }
    }

    pub fn name(&self) -> ModelName {
        self.name
    }

    /// The size that the parameters describe.
    pub fn nodes(&self) -> u32 {
        match &self.model {
            Model::MeanField(calibration) | Model::Derived(calibration) => calibration.nodes,
            Model::Mm1(mm1) => mm1.nodes(),
            Model::Union(union) => union.nodes(),
        }
    }

    /// The rate of all requests, writes included, in a load with this many reads a second.
    pub fn rate_with(&self, reads: f64) -> Option<f64> {
        let writes = match &self.model {
            Model::MeanField(calibration) | Model::Derived(calibration) => calibration.writes.ratio,
            Model::Mm1(_) | Model::Union(_) => 0.0,
        };
        (writes < 1.0).then(|| reads / (1.0 - writes))
    }

    /// The latency at `rate` requests a second on `nodes` nodes.
    pub fn forecast(&self, rate: f64, nodes: u32) -> Prediction {
        let mut prediction = match &self.model {
            Model::MeanField(calibration) => calibration.forecast(rate, nodes),
            Model::Mm1(mm1) => mm1.forecast(rate, nodes),
            Model::Union(union) => union.forecast(rate, nodes),
            Model::Derived(calibration) if self.name == ModelName::Mm1 => {
                published::mm1_of(calibration).forecast(rate, nodes)
            }
            Model::Derived(calibration) => {
                let union = published::union_of(calibration, rate, nodes).as_model(self.name);
                union.forecast(rate, union.nodes())
            }
        };
        if let Model::MeanField(calibration) = &self.model {
            calibration.doubts(nodes).for_each(|doubt| prediction.doubt(doubt));
        }
        (prediction.model, prediction.nodes) = (self.name, nodes);
        prediction
    }

    /// The fewest nodes in `range` that meet the target inside the model's range.
    pub fn fewest_nodes(&self, rate: f64, target: Target, range: RangeInclusive<u32>) -> Option<u32> {
        match &self.model {
            Model::MeanField(calibration) => calibration.fewest_nodes(rate, target, range),
            _ => search::least((*range.start()).max(1)..=*range.end(), self.nodes(), |nodes| {
                self.forecast(rate, nodes).margin(target)
            }),
        }
    }
}

impl TryFrom<Calibration> for Parameters {
    type Error = Invalid;

    fn try_from(calibration: Calibration) -> Result<Self, Invalid> {
        calibration.validate()?;
        Ok(Self { name: ModelName::MeanField, model: Model::MeanField(Box::new(calibration)) })
    }
}

impl TryFrom<Mm1> for Parameters {
    type Error = Invalid;

    fn try_from(mm1: Mm1) -> Result<Self, Invalid> {
        mm1.validate()?;
        Ok(Self { name: ModelName::Mm1, model: Model::Mm1(mm1) })
    }
}

impl TryFrom<Union> for Parameters {
    type Error = Invalid;

    fn try_from(union: Union) -> Result<Self, Invalid> {
        union.validate()?;
        Ok(Self { name: ModelName::Union, model: Model::Union(union) })
    }
}
