# Gates a canary on streamboot's verdict; docs/canary.md shows the Rollout's step.
#   kubectl apply -f deploy/argo/analysis-template.yaml
apiVersion: argoproj.io/v1alpha1
kind: AnalysisTemplate
metadata:
  name: streamboot-verdict
spec:
  args:
    - name: key # such as the service
    - name: cohort # the canary's value of compare.by, such as its pod template hash
    - name: url # of any worker
      value: http://streamboot.default.svc:6066
  metrics:
    - name: verdict
      # One `fail` aborts the rollout at once. After ten minutes it goes on if the verdict has been
      # `pass`, and pauses for a person if it has only been `undecided`.
      interval: 30s
      count: 20
      failureLimit: 0
      inconclusiveLimit: 19
      successCondition: result == "pass"
      failureCondition: result == "fail"
      provider:
        web:
          url: "{{args.url}}/api/v1/verdict?key={{args.key}}&cohort={{args.cohort}}"
          jsonPath: "{$.verdict}"
          timeoutSeconds: 15
