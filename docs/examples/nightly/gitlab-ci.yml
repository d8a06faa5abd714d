# For a shell runner on the bench's PC, started by a pipeline schedule.
nightly:
  tags: [serial-bench]
  rules:
    - if: $CI_PIPELINE_SOURCE == "schedule"
  resource_group: serial-bench
  timeout: 8h
  script:
    - hil run --testbed bench.yaml --profile nightly --jobs 4 --reruns 1 --wait --wait-minutes 60 --out run --site /var/lib/serial-hil/site
  after_script:
    - hil restore bench.yaml
  artifacts:
    when: always
    paths: [run]
    reports:
      junit: run/junit.xml
