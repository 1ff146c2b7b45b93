# What the gateway and each service share: at least two pods, and one disrupted at a time.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [autoscaler.yaml, disruption-budget.yaml]
