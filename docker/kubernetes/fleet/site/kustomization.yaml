# What all sites have in common.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../../base]
configMapGenerator:
  - name: gateway
    behavior: replace
    files: [plant.yaml]
    options: {disableNameSuffixHash: true}
patches:
  - path: site.yaml
