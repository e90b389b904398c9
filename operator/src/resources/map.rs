//! What must outlive the operator: the control loop's state, and the map that access points start from.

use k8s_openapi::api::core::v1::ConfigMap;
use serde_json::{Value, json};
use sojourn_control::{ControlState, Controller};
use sojourn_crds::kubernetes::StorageCluster;
use sojourn_routing::{InvalidMap, Map};

use super::owned_by;
use crate::context::name;
use crate::names::{self, Component};

pub const MAP_KEY: &str = "map.json";
const STATE_KEY: &str = "state.json";

pub fn build(cluster: &StorageCluster, controller: &Controller) -> ConfigMap {
    let map = controller.serving().map(|map| json!(map).to_string()).unwrap_or_default();
    ConfigMap {
        metadata: owned_by(cluster, name(cluster), Component::Control, names::map(name(cluster))),
        data: Some([(STATE_KEY.into(), json!(controller.state()).to_string()), (MAP_KEY.into(), map)].into()),
        ..ConfigMap::default()
    }
}

pub fn read(stored: &ConfigMap) -> anyhow::Result<ControlState> {
    let text = stored.data.as_ref().and_then(|data| data.get(STATE_KEY));
    let state: ControlState = serde_json::from_str(text.map_or("", String::as_str))?;
    state.validate()?;
    Ok(state)
}

/// Reads the number alone, since the rest of a newer format may not parse.
pub fn newer_format(stored: &ConfigMap) -> Option<InvalidMap> {
    let map: Value = serde_json::from_str(stored.data.as_ref()?.get(MAP_KEY)?).ok()?;
    let format = u32::try_from(map["format"].as_u64()?).ok()?;
    (format > Map::FORMAT).then_some(InvalidMap::Format(format))
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::resources::fixtures;

    #[test]
    fn the_state_reads_back_and_there_is_no_map_until_one_serves() {
        let blueprint = fixtures::blueprint(json!({"nodes": 5}));
        let controller = Controller::new(blueprint.spec, None, Duration::ZERO);
        let stored = build(&blueprint.cluster, &controller);
        assert_eq!(&read(&stored).unwrap(), controller.state());
        assert_eq!(stored.data.unwrap()[MAP_KEY], "");
    }

    #[test]
    fn a_newer_map_is_told_from_a_damaged_one() {
        let newer = |map: &str| {
            newer_format(&ConfigMap {
                data: Some([(MAP_KEY.into(), map.into())].into()),
                ..ConfigMap::default()
            })
        };
        assert_eq!(newer(r#"{"format": 2}"#), Some(InvalidMap::Format(2)));
        assert_eq!([newer(r#"{"format": 1}"#), newer("{"), newer("")], [None, None, None]);
    }
}
