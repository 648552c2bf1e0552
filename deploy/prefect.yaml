# For a Prefect server of your own, with a process work pool whose workers have dmcflow installed:
#   prefect work-pool create dmcflow --type process
#   prefect deploy --all --prefect-file prefect.yaml
#   prefect worker start --pool dmcflow
name: dmcflow

# The flow comes from the installed package, so there is no code to fetch.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: /

deployments:
  - name: water-nightly
    entrypoint: dmcflow.flows.scheduled.scheduled_study
    parameters:
      study: water-paper       # a bundled study, or the absolute path of a study file
      out: ~/dmcflow-runs
      max_minutes: 480
    schedules:
      - cron: "0 22 * * *"
        timezone: Europe/Paris
    work_pool:
      name: dmcflow
      job_variables:
        env:
          DO_NOT_TRACK: "1"
