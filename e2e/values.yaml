# The operator stays clear of the workers, which a test drains.
image: {repository: sojourn, tag: e2e, pullPolicy: Never}
nodeSelector: {node-role.kubernetes.io/control-plane: ""}
tolerations: [{key: node-role.kubernetes.io/control-plane, operator: Exists}]
