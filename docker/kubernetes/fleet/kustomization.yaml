# Many sites with one config, each on its own node: kubectl apply -k docker/kubernetes/fleet
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [north, south]
