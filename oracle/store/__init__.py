"""The oracle file: its bytes (`container`), which arrays it has (`layout`), the facilities'
records (`catalogue`), and the parser of their opening hours (`schedules`)."""
