"""The oracle file: its bytes (`container`), which arrays it has (`layout`), the facilities'
records (`catalogue`), and their opening hours: respelt (`hours_spelling`), parsed (`hours_rules`)
and evaluated (`schedules`, `public_holidays`)."""
