{# The resources that repeat. `id` is the logical id: changing it replaces the deployed resource. #}

{# A Glue table over JSON Lines in the bucket. Partition projection makes a new day queryable at once. #}
{% macro table(id, name, prefix, columns) %}
{{ id }}:
  Type: AWS::Glue::Table
  Condition: HasAthena
  Properties:
    CatalogId: !Ref AWS::AccountId
    DatabaseName: !Ref ReportDatabase
    TableInput:
      Name: {{ name }}
      TableType: EXTERNAL_TABLE
      PartitionKeys: [{Name: date, Type: string}]
      Parameters:
        projection.enabled: "true"
        projection.date.type: date
        projection.date.format: yyyy-MM-dd
        projection.date.range: 2026-01-01,NOW+1DAY # After 17:00, the trading day is tomorrow's date.
      StorageDescriptor:
        Location: !Sub s3://${DataBucket}/{{ prefix }}
        InputFormat: org.apache.hadoop.mapred.TextInputFormat
        OutputFormat: org.apache.hadoop.hive.ql.io.HiveIgnoreKeyTextOutputFormat
        SerdeInfo:
          SerializationLibrary: org.openx.data.jsonserde.JsonSerDe
          Parameters: {case.insensitive: "false"} # Keeps the field names in `raw` as they are.
        Columns:
          {% for column in columns.split() %}
          - {Name: "{{ column }}", Type: string}
          {% endfor %}
{% endmacro %}

{# Fires when the metric is over `above` for `periods` periods in a row, or for `needs` of them.
   `runbook` is a heading's anchor in docs/runbook.md. Without `namespace` and `of`, the metric is one of pmx's. #}
{% macro alarm(id, says, runbook, metric, statistic="Sum", period=60, periods=1, needs=none, above=0,
               namespace="pmx", of=("service", "!Ref AWS::StackName"), condition=none) %}
{{ id }}:
  Type: AWS::CloudWatch::Alarm
  {% if condition %}
  Condition: {{ condition }}
  {% endif %}
  Properties: {
    AlarmDescription: !Sub "{{ says }} ${RunbookUrl}#{{ runbook }}",
    Namespace: {{ namespace }}, MetricName: {{ metric }}, Dimensions: [{Name: {{ of[0] }}, Value: {{ of[1] }}}],
    Statistic: {{ statistic }}, Period: {{ period }}, EvaluationPeriods: {{ periods }},{{ " DatapointsToAlarm: %d," % needs if needs else "" }}
    ComparisonOperator: GreaterThanThreshold, Threshold: {{ above }}, TreatMissingData: notBreaching, AlarmActions: [!Ref AlarmTopic]}
{% endmacro %}

{# Fires when one of pmx's metrics goes quiet. A new stack's past is all silence, so the alarm starts in
   INSUFFICIENT_DATA without a word, leaves it at the first run, and notifies if it ever falls back. #}
{% macro silence_alarm(id, says, runbook, metric, period, periods=1) %}
{{ id }}:
  Type: AWS::CloudWatch::Alarm
  Condition: Onboarded
  Properties: {
    AlarmDescription: !Sub "{{ says }} ${RunbookUrl}#{{ runbook }}",
    Namespace: pmx, MetricName: {{ metric }}, Dimensions: [{Name: service, Value: !Ref AWS::StackName}],
    Statistic: Sum, Period: {{ period }}, EvaluationPeriods: {{ periods }}, ComparisonOperator: LessThanThreshold, Threshold: 1,
    TreatMissingData: missing, AlarmActions: [!Ref AlarmTopic], InsufficientDataActions: [!Ref AlarmTopic]}
{% endmacro %}

{# A pair for each function, so that one that is failing does not hide the next. Metric math would cost the
   same. One crash is enough, since the next try may be far off; Lambda dates it from the start of the call,
   so `minutes` must reach back further than the function can run. #}
{% macro function_alarms(function, name, minutes=5, condition=none) %}
{% set id, of = function.removesuffix("Function"), ("FunctionName", "!Ref " ~ function) %}
{{ alarm(id ~ "ErrorsAlarm", name ~ " crashed or timed out.", "failing-functions",
  "Errors", periods=minutes, needs=1, namespace="AWS/Lambda", of=of, condition=condition) }}
{{ alarm(id ~ "ThrottlesAlarm", name ~ " is throttled.", "failing-functions",
  "Throttles", periods=5, needs=2, namespace="AWS/Lambda", of=of, condition=condition) -}}
{% endmacro %}

{% macro queue_age_alarm(queue, holds, seconds) %}
{{ alarm(queue ~ "AgeAlarm", holds ~ " are waiting too long.", "queue-age",
  "ApproximateAgeOfOldestMessage", "Maximum", periods=2, above=seconds,
  namespace="AWS/SQS", of=("QueueName", "!GetAtt " ~ queue ~ ".QueueName")) -}}
{% endmacro %}

{% macro dead_letters_alarm(queue, name) %}
{{ alarm(queue ~ "Alarm", "Dead letters in " ~ name ~ ".", "dead-letters",
  "ApproximateNumberOfMessagesVisible", "Maximum",
  namespace="AWS/SQS", of=("QueueName", "!GetAtt " ~ queue ~ ".QueueName")) -}}
{% endmacro %}
