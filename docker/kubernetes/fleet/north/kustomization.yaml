apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../site]
nameSuffix: -north
labels:
  - {pairs: {site: north}, includeSelectors: true}
patches:
  - target: {kind: StatefulSet}
    patch: '[{"op": "add", "path": "/spec/template/spec/nodeSelector", "value": {"site": "north"}}]'
