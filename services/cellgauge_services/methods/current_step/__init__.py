"""current_step"""
