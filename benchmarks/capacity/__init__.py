"""A model of pmx on real DynamoDB: its own calls, replayed against AWS's documented limits."""
