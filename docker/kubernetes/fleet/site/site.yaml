apiVersion: apps/v1
kind: StatefulSet
metadata: {name: gateway}
spec:
  template:
    spec:
      containers:
        - name: gateway
          env:
            - name: SITE
              valueFrom:
                fieldRef: {fieldPath: "metadata.labels['site']"}
