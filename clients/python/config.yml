# Choices are plain strings, as in the JSON, and still type-checked.
literal_enums: true
