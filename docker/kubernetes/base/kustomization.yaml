# One gateway: kubectl apply -k docker/kubernetes/base
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [statefulset.yaml, service.yaml]
configMapGenerator:
  - name: gateway
    files: [plant.yaml]
    # The name stays, so a changed config is reloaded by `--watch` and does not restart the plant.
    options: {disableNameSuffixHash: true}
