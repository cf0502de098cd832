apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../site]
nameSuffix: -south
labels:
  - {pairs: {site: south}, includeSelectors: true}
patches:
  - target: {kind: StatefulSet}
    patch: '[{"op": "add", "path": "/spec/template/spec/nodeSelector", "value": {"site": "south"}}]'
