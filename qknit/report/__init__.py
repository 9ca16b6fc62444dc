"""Internal. What a program costs, by each method, found without contracting anything."""
