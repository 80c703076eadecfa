-- Quarto fetches jQuery and RequireJS for any notebook with an HTML output, in case that is a widget. Ours are tables.

local function without_widget_scripts(raw)
  for _, script in ipairs({
    '<script src="https://[^"]*/jquery[^>]*></script>',
    '<script src="https://[^"]*/require[^>]*></script>',
    "<script[^>]*>define%('jquery'.-</script>",
  }) do
    raw.text = raw.text:gsub(script, "")
  end
  return raw
end

function Meta(meta)
  for index, include in ipairs(meta["header-includes"] or {}) do
    meta["header-includes"][index] = include:walk({ RawBlock = without_widget_scripts })
  end
  return meta
end
