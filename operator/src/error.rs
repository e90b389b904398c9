//! Why a reconciliation or a step of a control loop could not finish. Each is tried again.

use kube::core::Status;
use sojourn_routing::InvalidMap;

use crate::conditions::Why;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{action}: {}", in_words(cause))]
    Api { action: String, cause: Box<kube::Error> },
    #[error("{kind} {name} exists and belongs to something else; delete it, or use another name")]
    NameTaken { kind: String, name: String },
    #[error("{kind} {name} of an earlier object by this name is still being deleted")]
    Lingering { kind: String, name: String },
    #[error("Secret {0} holds no usable token; delete it, and a new one will be made")]
    BadToken(String),
    #[error("ConfigMap {name}: {cause}")]
    NewerFormat { name: String, cause: InvalidMap },
}

pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    /// For `map_err`. `action` is such as "cannot read Secret x".
    pub fn api(action: impl Into<String>) -> impl FnOnce(kube::Error) -> Self {
        move |cause| Self::Api { action: action.into(), cause: Box::new(cause) }
    }

    /// Whether it only means that this process was a moment behind or ahead of the API server.
    pub fn is_passing(&self) -> bool {
        matches!(self, Self::Lingering { .. })
            || self.status().is_some_and(|status| matches!(status.code, 404 | 409))
    }

    fn status(&self) -> Option<&Status> {
        let Self::Api { cause, .. } = self else { return None };
        if let kube::Error::Api(status) = &**cause { Some(status) } else { None }
    }

    /// What to show in a condition if the cure is in the user's hands, and otherwise the error itself.
    pub fn into_refusal(self) -> Result<Why> {
        let reason = match &self {
            Self::Api { .. } if self.status().is_some_and(is_refusal) => "Refused",
            Self::NameTaken { .. } => "NameTaken",
            Self::BadToken(_) => "BadToken",
            Self::NewerFormat { .. } => "NewerFormat",
            Self::Api { .. } | Self::Lingering { .. } => return Err(self),
        };
        Ok(Why::new(reason, self))
    }
}

fn is_refusal(status: &Status) -> bool {
    // Server-side apply answers 500 to a value that it cannot parse, such as a quantity.
    matches!(status.code, 400 | 403 | 422)
        || status.code == 500 && status.message.contains("failed to convert")
}

fn in_words(error: &kube::Error) -> String {
    match error {
        kube::Error::Api(status) => status.message.clone(),
        other => other.to_string(),
    }
}
