vim.filetype.add({ extension = { hip = 'cuda' } })
